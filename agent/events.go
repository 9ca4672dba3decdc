package agent

import (
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/driver"
	"github.com/regent/regent/internal/role"
	"github.com/regent/regent/monitor"
)

// An event is something that the loop must hear of. This file lists them all,
// but for the peers' messages, which the loop takes from their socket itself.
// Most end as a [driver.Event], after the agent has done its own bookkeeping.
type event interface{ event() }

type (
	// input is for the driver as it stands.
	input struct{ driver.Event }
	// linkChanged and groupChanged come from the monitor's listeners.
	linkChanged  monitor.InterfaceChange
	groupChanged monitor.GroupChange
	// nodesChanged says that another share of the managed nodes is heard.
	nodesChanged struct{}
	// roleReport is the result of a step of the role.
	roleReport role.Event
	// dataFinal says that the role is released, and that nothing writes to our data any more.
	dataFinal struct{}
	// written says that a write of the state has ended.
	written struct{ state, history error }
	// reloaded brings settings that the parts outside the loop already have.
	reloaded struct {
		cfg          *config.Config
		needsRestart []string
		done         chan<- struct{}
	}
	// asked is a question from the API, which is answered after the next step.
	asked struct{ question }
	// stop begins a clean stop, after which a restart replaces the process.
	stop struct{ restart bool }
)

func (a *agent) handle(e event) {
	switch e := e.(type) {
	case input:
		a.backlog.stepEnded(e.Event)
		a.driver.Handle(a.now, e.Event)
	case linkChanged, groupChanged:
		a.driver.Handle(a.now, driver.Changed{})
		a.backlog.changes = append(a.backlog.changes, e)
	case nodesChanged:
		a.reportReach()
	case roleReport:
		a.box.onReport(role.Event(e))
	case dataFinal:
		a.handle(input{driver.Released{Remains: a.box.remains}})
	case written:
		a.onWritten(e)
	case reloaded:
		a.onReloaded(e)
	case asked:
		a.backlog.questions = append(a.backlog.questions, e.question)
	case stop:
		a.beginStop(e.restart)
	}
}

func (input) event()        {}
func (linkChanged) event()  {}
func (groupChanged) event() {}
func (nodesChanged) event() {}
func (roleReport) event()   {}
func (dataFinal) event()    {}
func (written) event()      {}
func (reloaded) event()     {}
func (asked) event()        {}
func (stop) event()         {}
