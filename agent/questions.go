package agent

import (
	"context"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
)

// A question reads the loop's state for the API, and changes nothing.
type question interface{ answer(*agent) }

type (
	statusQuestion  chan<- client.Status
	historyQuestion chan<- []client.Election
	explainQuestion struct {
		ifDown []client.Assumption
		reply  chan<- explanation
	}
	recoveryQuestion chan<- recoveryAnswer
)

type explanation struct {
	client.Explanation
	err error
}

type recoveryAnswer struct {
	inForce bool
	refusal error
}

func (q statusQuestion) answer(a *agent)  { q <- a.status() }
func (q historyQuestion) answer(a *agent) { q <- a.history.elections }
func (q explainQuestion) answer(a *agent) { q.reply <- a.explain(q.ifDown) }

func (q recoveryQuestion) answer(a *agent) {
	q <- recoveryAnswer{a.machine.Standing().Recovered, a.machine.CheckRecovery()}
}

// History implements [api.Backend].
func (a *agent) History(ctx context.Context) ([]client.Election, error) {
	reply := make(chan []client.Election, 1)
	a.mail.post(asked{historyQuestion(reply)})
	return await(ctx, a.mail, reply)
}

// Explain implements [api.Backend].
func (a *agent) Explain(ctx context.Context, ifDown []client.Assumption) (client.Explanation, error) {
	reply := make(chan explanation, 1)
	a.mail.post(asked{explainQuestion{ifDown, reply}})
	e, err := await(ctx, a.mail, reply)
	if err == nil {
		err = apiError(e.err)
	}
	return e.Explanation, err
}

func (a *agent) explain(ifDown []client.Assumption) explanation {
	var down []election.Assumption
	for _, assumption := range ifDown {
		down = append(down, election.Assumption(assumption))
	}
	e, err := a.machine.Explain(down)
	var faults []string
	for _, s := range a.status().Supervisors {
		for _, reason := range s.NotReady {
			if s.Reachable {
				reason = s.Name + ": " + reason
			}
			faults = append(faults, reason)
		}
	}
	return explanation{client.Explanation{
		Table: table(e.Candidates, e.Decision.Criterion), Winner: e.Decision.Winner.Name,
		Active: a.machine.Standing().Active, Faults: faults, HeldBack: e.HeldBack, IfDown: ifDown,
	}, err}
}
