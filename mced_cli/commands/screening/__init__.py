"""`mced project` and `mced simulate`: what a screening programme does, and at what cost."""
