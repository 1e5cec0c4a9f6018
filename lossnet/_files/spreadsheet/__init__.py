"""Models as tables of stations and classes, in xlsx or CSV."""
