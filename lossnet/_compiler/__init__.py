"""From a model to arrays: `Network` first, then what each kind of engine reads."""
