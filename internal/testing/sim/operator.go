package sim

import (
	"fmt"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/veto"
)

const operator = "root"

func (b *box) until(term time.Duration) time.Time {
	if term == 0 {
		return time.Time{}
	}
	return b.clock().Add(term)
}

func (b *box) veto(name string, term time.Duration, allowTakeover bool, done func()) {
	b.command(fmt.Sprintf("veto add %s, for %s, takeover %t", name, term, allowTakeover), func(m *election.Machine) (election.Plan, error) {
		return m.PlanVeto(veto.Veto{Name: name, By: operator, Since: b.clock(), Until: b.until(term), AllowTakeover: allowTakeover})
	}, done)
}

func (b *box) lift(name string) {
	b.command("veto remove "+name, func(m *election.Machine) (election.Plan, error) {
		if m.Settings().Vetoes.Has(name) {
			delete(b.w.oracle.vetoes, name)
		}
		return m.PlanLift(name, operator)
	}, nil)
}

func (b *box) rig(node string, term time.Duration, force bool) {
	b.command(fmt.Sprintf("rig %s, for %s, force %t", node, term, force), func(m *election.Machine) (election.Plan, error) {
		return m.PlanRig(election.Rig{Node: node, By: operator, Since: b.clock(), Until: b.until(term)}, force)
	}, b.forcing(force))
}

func (b *box) clearRig() {
	b.command("rig --clear", func(m *election.Machine) (election.Plan, error) { return m.PlanClearRig(operator) }, nil)
}

func (b *box) switchover(node string, force bool) {
	b.command(fmt.Sprintf("switchover %s, force %t", node, force), func(m *election.Machine) (election.Plan, error) {
		return m.PlanSwitchover(node, force, operator)
	}, b.forcing(force))
}

func (b *box) allow(node string, allowed, force bool) {
	b.command(fmt.Sprintf("allow %s %t, force %t", node, allowed, force), func(m *election.Machine) (election.Plan, error) {
		return m.PlanAllow(node, allowed, force, operator)
	}, nil)
}

func (b *box) feature(f election.Feature, on bool) {
	b.command(fmt.Sprintf("feature %s %t", f, on), func(m *election.Machine) (election.Plan, error) { return m.PlanFeature(f, on, operator) }, nil)
}

func (b *box) forcing(force bool) func() {
	return func() { b.w.oracle.forced = b.w.oracle.forced || force }
}

// restart is `regent restart`.
func (b *box) restart() {
	stop := func() {
		b.later(10*time.Millisecond, func(m *election.Machine) {
			b.comeback, b.stopping = true, true
			m.Stop()
		})
	}
	if b.role.holds {
		b.veto(election.RestartVeto(b.Name), 4*time.Second, false, stop)
	} else {
		stop()
	}
}
