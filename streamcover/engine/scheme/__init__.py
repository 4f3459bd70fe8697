"""The paper's level scheme."""
