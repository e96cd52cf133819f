"""Blueprints: what users build, and a run only reads."""
