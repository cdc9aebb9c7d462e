"""The paper's other problems, each as a model for the solver."""
