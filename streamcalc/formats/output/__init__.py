"""What is published: levels, notices, descriptions and client files."""
