"""The networks that come with ecgtorch, one in each file, and the layers that they share."""
