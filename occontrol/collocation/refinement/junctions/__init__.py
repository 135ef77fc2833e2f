"""Meshes whose arcs end on the junctions: where limits are met or left, and where laws jump."""
