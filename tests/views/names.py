NAMES = [
    "<script>document.title='ran'</script>",
    '"><img src=x>',
    "=1+1",
    "[bold]x[/bold]",
    "$x$",
    r"$\nothing{$",
    "_first",
    "St. Pölten 1.5",
    "\x1b[2J\u202e",
]
