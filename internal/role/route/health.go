package route

import (
	"cmp"
	"fmt"
	"slices"
)

// maxProblems bounds the sentences, which travel to the peers. One dead link can
// spoil every route.
const maxProblems = 5

// A State is how one route stands on this box.
type State struct {
	Route   Route
	Present bool
	Fault   string // why a route that should be there is not
}

// view is an unchanging copy of the state, for callers that must not wait.
type view struct {
	states   []State
	refused  string
	problems []string
}

// States returns the routes in the configured order. It never blocks, and the
// caller must not change the result.
func (m *Manager) States() []State { return m.view.Load().states }

// Refused says why the kernel will not have one of the held routes, or returns
// "". It leaves out whether the interface exists and is up, which is the
// monitor's to say. Drop clears it. It never blocks.
func (m *Manager) Refused() string { return m.view.Load().refused }

// Problems lists the held routes that are missing, and why. It never blocks.
func (m *Manager) Problems() []string { return slices.Clone(m.view.Load().problems) }

// OnChange has f called whenever the result of Refused or Problems has changed.
// It must not block.
func (m *Manager) OnChange(f func()) { m.onChange.Store(&f) }

// publish replaces the view, and logs each new problem.
func (m *Manager) publish() {
	next := &view{}
	for _, h := range m.held {
		state := State{Route: h.Route, Present: h.present}
		if h.refused || h.lacksLink() {
			state.Fault = explain(h.Route, h.fault).Error()
			problem := fmt.Sprintf("route %s cannot be added: %s", h.Route, state.Fault)
			if next.problems = append(next.problems, problem); h.refused {
				next.refused = cmp.Or(next.refused, problem)
			}
		}
		next.states = append(next.states, state)
	}
	if more := len(next.problems) - maxProblems; more > 1 {
		next.problems = append(next.problems[:maxProblems], fmt.Sprintf("%d more routes cannot be added; `regent status --json` lists them", more))
	}
	previous := m.view.Swap(next)
	for _, problem := range next.problems {
		if !slices.Contains(previous.problems, problem) {
			m.log.Warn("There is a problem: " + problem)
		}
	}
	if f := m.onChange.Load(); f != nil && (next.refused != previous.refused || !slices.Equal(next.problems, previous.problems)) {
		(*f)()
	}
}
