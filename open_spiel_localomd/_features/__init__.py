"""What a network is told beyond the tensor. Each file in parts/ is one feature."""
