"""What is learned, and sampling from it: the generator, the kernel and its networks in torch."""
