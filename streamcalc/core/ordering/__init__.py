"""Decides which input the engine has seen by each instant."""
