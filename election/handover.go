package election

import (
	"fmt"
	"time"
)

// A handover passes the role from this supervisor to a successor. It breaks
// before it makes: the offer goes out only once the role has been released.
type handover struct {
	to      *peer
	life    uint64 // the successor's
	record  Record
	planned bool // it waits for the successor's data
	began   time.Duration

	released time.Duration
	final    Freshness

	offer   *Offer
	offered time.Duration
}

func (m *Machine) handOver(record Record, planned bool) {
	p := m.peer(record.To)
	m.handover = &handover{to: p, life: p.beat.Life, record: record, planned: planned, began: m.now}
	m.drop(p.Name, record.Reason)
}

func (m *Machine) drop(successor, reason string) {
	m.strike()
	m.me.Phase, m.me.Asks, m.me.Overrules = Releasing, Ticket{}, Appointment{}
	m.term.released, m.vacancy.ended = false, reason
	effect := Effect{Action: Drop, Epoch: m.me.Epoch, Peer: successor, Reason: reason}
	if h := m.handover; h != nil {
		effect.Record, effect.Planned = h.record, h.planned
	}
	m.do(effect)
}

// Released answers the effect Drop.
func (m *Machine) Released(now time.Time) {
	m.advance(now)
	m.term.released = true
	if h := m.handover; h != nil {
		h.released, h.final = m.now, m.own.local.Freshness
	}
}

func (m *Machine) offer() *Offer {
	if m.handover == nil {
		return nil
	}
	return m.handover.offer
}

func (m *Machine) finishRelease() {
	if !m.term.released {
		return
	}
	h := m.handover
	if h == nil {
		m.spend()
		return
	}
	p := h.to
	if !p.mutual || p.beat.Life != h.life || !p.in(Standby) {
		m.spend()
		m.revert(p.Name + " vanished")
		return
	}
	order, _ := m.orderFor(p.Name)
	if has := p.beat.Fitness.Freshness; h.planned && !order.Force && has.Compare(h.final) < 0 {
		if !m.reached(h.released + m.cfg.CatchUp) {
			return
		}
		late := fmt.Sprintf("%s's data reached %s, not %s, within freshness.catch_up", p.Name, has, h.final)
		if !m.stopping && m.allowed() {
			p.owes = h.final
			m.spend()
			m.revert(late + "; --force skips the wait")
			return
		}
		m.warn(TopicElection, "%s, but the role cannot stay on %s", late, m.cfg.Self)
		h.planned = false
	}
	epoch := m.me.Floor + 1
	if !m.covered(epoch) {
		return
	}
	m.spend()
	m.back(p, epoch, m.now)
	h.record.Epoch = epoch
	h.offer, h.offered = &Offer{Life: h.life, Record: h.record, Took: m.now - h.began}, m.now
}

// awaitSuccessor follows an offer, and reports whether it is still open.
func (m *Machine) awaitSuccessor() bool {
	h := m.handover
	p, epoch := h.to, h.record.Epoch
	switch same := p.beat.Life == h.life; {
	case p.beat.Stance.Placed >= epoch, m.me.Last.Epoch >= epoch && (m.me.Last.Node != p.Name || !same || !p.mutual),
		m.stopping && m.reached(h.offered+m.cfg.Timeout):
		m.handover = nil
	case same && p.beat.Stance.Spent >= epoch:
		m.revert(p.Name + " did not take the role: " + p.beat.Stance.Setback)
	case !same || !p.mutual || m.free() && !p.beat.Stance.Phase.engaged():
		m.revert(p.Name + " vanished")
	}
	return m.handover != nil
}

// revert ends a handover that failed, and has the role go back.
func (m *Machine) revert(reason string) {
	p := m.handover.to
	m.handover, p.barredUntil = nil, m.now+m.cfg.Immunity
	m.warn(TopicElection, "the handover to %s failed: %s", p.Name, reason)
	m.refuseOrders(p.Name, reason)
	m.vacancy.returning = call{trigger: TriggerReturn, cause: "the handover failed: " + reason}
}
