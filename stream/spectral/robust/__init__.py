"""The robust method: a node that corrects its own bias, and a fusion that weighs by precision."""
