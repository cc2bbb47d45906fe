"""Problems: simulated and real rows, each with its pretrained model."""
