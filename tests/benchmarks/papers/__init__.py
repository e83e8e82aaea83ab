"""The tables of docs/papers/. What the papers print is typed in the modules and in printed/."""
