"""The paper's Figs. 4 to 14, and a verdict on each of its claims. See docs/paper.md."""
