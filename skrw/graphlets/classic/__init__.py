"""The paper's Clean."""
