"""pitcp: a normalising flow for the score given X, conformalized on held-out rows."""

from benchmarks.methods import Method
from benchmarks.problem import Problem, Sets

HIDDEN = (32, 32)
N_EPOCHS = 10
LEARNING_RATE = 3e-3


def _run(problem: Problem) -> Sets:
    import torch
    import zuko
    from pitcp import PITCP

    torch.manual_seed(problem.seed)
    X, X_test = problem.encoded
    scores = problem.scores()
    learn, held_out = problem.halves()
    # The flow's splines act on [-5, 5] only.
    center = scores[learn].mean()
    unit = scores[learn].std()
    scores = (scores - center) / unit
    flow = zuko.flows.NSF(features=1, context=X.shape[1], bins=4, hidden_features=HIDDEN)
    optimizer = torch.optim.Adam(flow.parameters(), lr=LEARNING_RATE)
    model = PITCP(flow, optimizer, n_epochs=N_EPOCHS, batch_size=128, verbose=False)
    model.fit(X[learn], scores[learn]).conformalize(X[held_out], scores[held_out])
    return problem.sets(center + unit * model.predict(X_test, confidence_level=problem.level))


PIT = Method("pitcp", "pitcp", _run, ("torch", "pitcp"))
