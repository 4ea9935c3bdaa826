"""What several families of plugins are made of. It is private, and holds no component."""
