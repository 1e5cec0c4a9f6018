"""The methods that read a `ProductForm`."""
