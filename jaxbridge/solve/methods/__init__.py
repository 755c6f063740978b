"""The numerical methods. Each is a `Method`, and its file opens with its equations and their source."""
