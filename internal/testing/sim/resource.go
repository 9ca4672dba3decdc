package sim

import (
	rule "github.com/regent/regent/internal/role/recovery"
)

// resource is what an agent knows of the one monitored resource among its duties.
type resource struct {
	turn    int // of the role, when this was begun
	record  rule.Record
	failing bool // it counts like a failed active-only check

	restarts int // since it last passed a monitor
	passes   int // in a row
}

// calmAfter is how many passed monitors in a row end the monitoring, which can
// then change nothing until the resource is broken again.
const calmAfter = 3

// crashResource stops the resource behind the agent's back. A start mends that.
func (b *box) crashResource() {
	b.w.say(b, "* its resource crashes")
	b.faults.resourceDown = b.role.runs
	b.beginMonitors()
}

// spoilResource has the resource fail every monitor, however often it is started.
func (b *box) spoilResource(spoilt bool) {
	b.w.say(b, "* its resource is spoilt: %t", spoilt)
	b.faults.resourceSpoilt = spoilt
	b.beginMonitors()
}

func (b *box) beginMonitors() {
	if b.resource.passes = 0; !b.monitoring {
		b.monitoring = true
		b.w.after(b.w.upTo(b.w.cfg.Timeout), b.monitor)
	}
}

func (b *box) resourceFails() bool {
	return b.resource.failing && b.resource.turn == b.role.turn && b.role.started
}

func (b *box) monitor() {
	r, f := &b.resource, &b.faults
	if r.turn != b.role.turn {
		*r = resource{turn: b.role.turn}
	}
	f.resourceDown = f.resourceDown && b.role.runs
	passed := !f.resourceDown && !f.resourceSpoilt
	if r.passes++; !passed {
		r.passes = 0
	}
	if b.driver != nil && !b.frozen && b.role.started {
		b.judgeMonitor(passed)
	}
	if b.monitoring = r.passes < calmAfter || b.resourceFails(); b.monitoring {
		b.w.after(b.w.cfg.Timeout, b.monitor)
	}
}

func (b *box) judgeMonitor(passed bool) {
	r, vetoed := &b.resource, b.machine().Settings().Vetoes.Len() > 0
	verdict, failed := r.record.Judge(passed, vetoed), r.failing
	switch r.failing = verdict == rule.GiveUp; {
	case passed:
		r.restarts = 0
	case verdict != rule.Restart:
	case vetoed:
		b.w.violate("%s restarts a resource under a veto", b.Name)
	case r.restarts > 0:
		b.w.violate("%s restarts a resource again, though that did not help", b.Name)
	default:
		b.w.say(b, "restarts its resource")
		r.record.Restarted()
		r.restarts, b.faults.resourceDown = r.restarts+1, false
	}
	if r.failing != failed {
		b.observe()
	}
}
