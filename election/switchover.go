package election

// obeyOrder has the active carry out an operator's order, and reports whether it did.
func (m *Machine) obeyOrder() bool {
	order, found := m.orders.next()
	if !found {
		return false
	}
	p := m.contacts.named(order.To)
	table := m.tabulate(m.cfg.Self, isMutual)
	switch {
	case m.gate.vetoed() && !order.Force:
		m.orders.refuse(order.To, m.gate.describeVetoes()+"; lift it or add --force")
	case p == nil || !p.mutual:
		m.orders.refuse(order.To, order.To+" is not in contact with the active, "+m.cfg.Self)
	case !column(table, p.Name).Allowed:
		m.orders.refuse(p.Name, p.Name+" cannot take the role: "+NotAllowed.String())
	case !isCandidate(p) && p.beat.Stance.Unable != Lagging:
		if why := p.beat.Stance.Unable; why != NoObstacle {
			m.orders.refuse(p.Name, p.Name+" cannot take the role: "+why.String())
		}
	default:
		d := Decide(table)
		if d.Winner.Name != p.Name || d.Criterion != Rigged {
			d = Decision{Winner: column(table, p.Name), Criterion: Ordered}
		}
		m.handOver(order.call().record(m.cfg.Self, d, table), !order.Force)
		return true
	}
	return false
}

// followOrder ends this member's own order once it is met, refused or hopeless.
// An order that names nobody only waits for the election that its command called.
func (m *Machine) followOrder() {
	o := m.orders.own
	if o.Ticket == (Ticket{}) {
		return
	}
	// The retries of one that keeps failing are no reason to keep an operator waiting.
	retrying := o.To == "" && (m.candidacy.passedOver() || m.contacts.has(func(p *peer) bool { return p.heard && p.beat.Stance.Barred }))
	moving := m.moving()
	if moving && (!retrying || m.handover.to != nil) {
		m.orders.extend()
	}
	active := m.active()
	stance := m.stanceOf(active)
	refusal, refused := m.orders.ownRefusal()
	switch {
	case o.To != "" && (active == o.To && stance.Placed == stance.Epoch && (!o.StartsDuties || stance.Waiting == NoObstacle) || m.orders.met(&o)):
		m.orders.conclude("")
	case refused:
		m.orders.conclude(refusal)
	case o.To == "" && active != "" && stance.Digest == m.gate.digest && !moving:
		m.orders.conclude("")
	case !m.reached(m.orders.deadline):
	case o.To == "":
		m.orders.conclude("")
	default:
		m.orders.conclude(m.whyNotMoved(o.To, active))
	}
}

// moving reports whether the role is on its way somewhere.
func (m *Machine) moving() bool {
	transient := func(s *Stance) bool {
		return s.Phase.engaged() && (s.Phase != Active || s.Placed < s.Epoch) || s.Phase == Standby && s.Waiting == Fencing || s.Asks != Ticket{}
	}
	own := m.stance()
	return transient(&own) || m.handover.to != nil ||
		m.contacts.has(func(p *peer) bool { return p.heard && (transient(&p.beat.Stance) || p.beat.Offer != nil) })
}

func (m *Machine) whyNotMoved(node, active string) string {
	switch p, waiting := m.contacts.named(node), m.stanceOf(node).Waiting; {
	case p != nil && !p.heard:
		return p.absence()
	case active != "":
		return "the active, " + active + ", did not act on the order; see the paths in `regent status`"
	case waiting == NoObstacle:
		return node + " still hears an active that " + m.cfg.Self + " does not"
	default:
		return node + " did not take the role: " + m.describe(node, waiting)
	}
}
