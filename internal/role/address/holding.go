package address

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/role/address/ifaddr"
)

// The methods here put addresses on links and take them off. All are called
// with the manager's lock held.

// inBatches makes requests that add or prolong addresses, each of which leaves its
// outcome in its place, and calls done after each batch. The process may be frozen
// at any point, so permission is checked on both sides of a batch, and without
// permission everything is dropped. Its only error is [ErrLapsed].
func (m *Manager) inBatches(places []*place, request func(*place), done func([]*place)) error {
	for batch := range slices.Chunk(places, batchSize) {
		permitted := m.permitted()
		if permitted {
			for _, p := range batch {
				p.outcome = nil
				request(p)
			}
			m.kernel.batch.flush()
		}
		if !permitted || !m.permitted() {
			return errors.Join(ErrLapsed, m.drop())
		}
		if done != nil {
			done(batch)
		}
	}
	return nil
}

// tentativeLimit is how long an IPv6 address may be tentative. Even without
// duplicate detection it is so for a moment, until a kernel worker gets to it.
const tentativeLimit = time.Second

var (
	errForeign   = errors.New("someone else has put this address on the interface, so regent leaves it alone")
	errDuplicate = errors.New("the kernel found that another host has this address (dadfailed)")
	errTentative = errors.New("the address stays tentative, so the kernel does not answer for it")
)

// take adds the addresses and announces them. This is the failover's path, so it
// lists a link's addresses only if one is there already. Its only error is [ErrLapsed].
func (m *Manager) take() error {
	m.noteDeletions() // Those of an earlier term are no news.
	err := m.add(m.places)
	if absent := failedWith(m.places, unix.ENODEV); err == nil && absent != nil {
		m.readLinks() // The link may have been created a moment ago.
		err = m.add(absent)
	}
	if present := failedWith(m.places, unix.EEXIST); err == nil && present != nil {
		var added []*place
		if added, err = m.keep(present, m.newListing()); err == nil {
			m.announceAtOnce(present)
		}
		for _, p := range added {
			p.interrupted = true
		}
	}
	if err != nil {
		return err
	}
	m.settle(m.places)
	for _, p := range m.places {
		p.news, p.interrupted, p.expected = false, p.expected && p.interrupted, false
	}
	m.lookDue = true
	m.watchDeletions() // A macvlan may be new.
	return nil
}

// add announces each batch before it adds the next.
func (m *Manager) add(places []*place) error {
	found := m.newListing()
	return m.inBatches(places, func(p *place) {
		if p.link.index == 0 {
			p.outcome = unix.ENODEV
		} else if p.outcome = m.provide(p, found); p.outcome == nil {
			m.kernel.batch.add(p)
		}
	}, func(batch []*place) {
		m.announceAtOnce(batch)
		for _, p := range batch {
			if p.outcome == nil {
				p.interrupted, p.deleted = true, false // It was not there.
			}
		}
	})
}

func failedWith(places []*place, errno unix.Errno) (failed []*place) {
	for _, p := range places {
		if p.outcome != nil && errors.Is(p.outcome, errno) {
			failed = append(failed, p)
		}
	}
	return failed
}

// A finding is what a look at an address shows.
type finding int

const (
	nothingToDo finding = iota // The outcome says why.
	inPlace
	missing
	misfit // It must be removed and added again: the kernel cannot change it in place.
)

// examine looks at an address, and for a misfit returns the kernel's entry.
func (m *Manager) examine(p *place, found listing) (finding, ifaddr.Entry) {
	var e ifaddr.Entry
	var home *table
	if p.outcome = m.provide(p, found); p.outcome != nil {
		return nothingToDo, e
	}
	if home, p.outcome = found.on(p, p.homeIndex()); p.outcome != nil {
		if !p.held {
			return nothingToDo, e
		}
		p.outcome = nil // It was ours a moment ago, and must not expire for want of a list.
		return inPlace, e
	}
	if beside, err := found.on(p, p.link.index); err == nil {
		p.routing = routingFor(p, beside)
	}
	e, position := home.find(p)
	if position >= 0 && !e.Ours() {
		p.outcome = errForeign
		return nothingToDo, e
	}
	p.noteFlags(e.Flags)
	p.primary = isPrimary(e.Prefix, e.Flags)
	switch {
	case position < 0:
		return missing, e
	case e.Prefix != p.Prefix, p.Label != "" && e.Label != p.Label, e.Flags&unix.IFA_F_DADFAILED != 0, mustBeAddedAgain(p, home, position):
		return misfit, e
	}
	return inPlace, e
}

// keep renews the addresses that are ours, and adds those that are missing. It
// returns the ones that it has put back. Its only error is [ErrLapsed].
func (m *Manager) keep(places []*place, found listing) (added []*place, err error) {
	var secondaries, primaries []*place // The misfits; see removeAll for the order.
	was := map[*place]netip.Prefix{}
	err = m.inBatches(places, func(p *place) {
		what, e := m.examine(p, found)
		switch {
		case what == missing:
			m.kernel.batch.add(p)
		case what == inPlace:
			m.kernel.batch.set(p, held(p.Prefix.Addr()))
		case what == misfit && p.primary:
			was[p], primaries = e.Prefix, append(primaries, p)
		case what == misfit:
			was[p], secondaries = e.Prefix, append(secondaries, p)
		}
		// A renewal that crosses a deletion puts the address back unawares.
		if what == missing || what == inPlace && p.deleted {
			added = append(added, p)
		}
		p.deleted = false
	}, nil)
	if err != nil {
		return nil, err
	}
	misfits := append(secondaries, primaries...)
	if err := m.inBatches(misfits, func(p *place) {
		m.kernel.batch.remove(was[p], p.homeIndex(), &p.outcome)
		m.kernel.batch.add(p)
		p.news, p.interrupted = true, true
	}, nil); err != nil {
		return nil, err
	}
	for _, p := range failedWith(added, unix.EEXIST) {
		p.outcome = errForeign // It has appeared since the list was made.
	}
	if len(added)+len(misfits) > 0 {
		m.noteDeletions()
		for _, p := range slices.Concat(added, misfits) {
			p.deleted = false // That deletion has just been dealt with.
		}
	}
	m.tell(slog.LevelInfo, succeeded(misfits), "was removed and added again, to fit its settings and the box's other addresses.")
	return succeeded(added), nil
}

func succeeded(places []*place) []*place {
	return slices.DeleteFunc(places, func(p *place) bool { return p.outcome != nil })
}

// tell logs what has happened to each of some addresses.
func (m *Manager) tell(level slog.Level, places []*place, what string) {
	for _, p := range places[:min(len(places), maxListed)] {
		m.log.Log(context.Background(), level, "Virtual address "+p.String()+" "+what, "interface", p.Interface)
	}
	if more := len(places) - maxListed; more > 0 {
		m.log.Log(context.Background(), level, fmt.Sprintf("The same goes for %d more virtual addresses.", more))
	}
}

// noteFlags records whether the kernel has the address but does not use it.
func (p *place) noteFlags(flags uint32) {
	p.inactive = nil
	switch {
	case flags&unix.IFA_F_DADFAILED != 0:
		p.inactive = errDuplicate
	// Without carrier that is to be expected, and the link is the fault.
	case flags&unix.IFA_F_TENTATIVE == 0 || !p.link.carrier:
		p.tentativeSince = time.Time{}
	case p.tentativeSince.IsZero():
		p.tentativeSince = time.Now()
	case time.Since(p.tentativeSince) > tentativeLimit:
		p.inactive = errTentative
	}
}

// settle records the outcomes of adding or renewing addresses, and adds their routes.
func (m *Manager) settle(places []*place) {
	routes := map[routeKey]error{}
	for _, p := range places {
		err := p.outcome
		p.held, p.unbroken = err == nil, err == nil && !p.deleted
		if p.held && p.needsRoute() {
			key := p.routeKey()
			if _, known := routes[key]; !known {
				routes[key] = m.kernel.addRoute(*p)
			}
			err = routes[key]
		}
		if errors.Is(err, errForeign) && p.clash == nil {
			m.nextReview = time.Now() // The review names the address, and sees it go.
		}
		p.refusal = ignore(err, unix.ENODEV)
	}
}

// planRenewal sets the time of the next renewal, so that a starved agent does not
// lose the addresses to their lifetime while its guard would still wait for it.
func (m *Manager) planRenewal() {
	pause := renewEvery
	if m.leeway != nil && m.leeway() > shortLeeway {
		pause = renewEarlyEvery
	}
	m.nextRenewal = time.Now().Add(pause)
}

// inDoubt tells whether an address needs a look before it is renewed.
func (p *place) inDoubt() bool {
	return p.link.index != 0 &&
		(!p.unbroken || p.interrupted || p.outcome != nil || p.refusal != nil || p.inactive != nil || !p.tentativeSince.IsZero())
}

// prolong is the usual renewal: one request for each address, and no list. It
// returns false if it takes a renew instead, or anything else has changed.
func (m *Manager) prolong() bool {
	m.noteDeletions()
	if m.lookDue || slices.ContainsFunc(m.places, (*place).inDoubt) {
		return false
	}
	m.planRenewal()
	var found listing
	err := m.inBatches(m.places, func(p *place) {
		if !p.held {
			return
		}
		if p.hasMAC() { // No event tells of a macvlan that has been switched off.
			if found.kernel == nil {
				found = m.kernel.newListing()
			}
			p.outcome = m.provide(p, found)
		}
		if p.outcome == nil {
			m.kernel.batch.set(p, held(p.Prefix.Addr()))
		}
	}, nil)
	if err != nil {
		m.warnOfLapse(err)
	}
	return err == nil && !slices.ContainsFunc(m.places, (*place).inDoubt)
}

func (m *Manager) warnOfLapse(err error) {
	m.log.Warn("The virtual addresses were not renewed: " + err.Error())
}

// renew looks at each held address and prolongs it, and adds and announces any
// that is missing.
func (m *Manager) renew(found listing) {
	if !m.holding {
		return
	}
	m.planRenewal()
	m.lookDue = false
	placed := slices.DeleteFunc(slices.Clone(m.places), func(p *place) bool { return p.link.index == 0 })
	added, err := m.keep(placed, found)
	if err != nil {
		m.warnOfLapse(err)
		return
	}
	var repaired []*place
	for _, p := range added {
		if p.news = true; !p.justListed {
			p.interrupted, repaired = true, append(repaired, p)
		}
	}
	for _, p := range placed {
		p.justListed = false
	}
	m.settle(placed)
	m.watchDeletions() // A macvlan may be new.
	m.announceNews()
	m.tell(slog.LevelWarn, repaired, "was missing, and has been added.")
	m.reportRepairs()
}

// reportRepairs tells of each address that works again after an interruption.
// It waits for the link to be switched on, since no route can be added before.
func (m *Manager) reportRepairs() {
	for _, p := range m.places {
		if m.holding && p.interrupted && p.held && p.link.up {
			p.interrupted = false
			if m.repaired != nil {
				m.repaired(p.Virtual)
			}
		}
	}
}

func (m *Manager) drop() error {
	m.noteDeletions()
	err := m.kernel.release(m.places)
	m.stopHolding()
	return err
}

func (m *Manager) stopHolding() {
	m.holding = false
	clear(m.announcers)
	for _, p := range m.places {
		p.holdState = holdState{}
	}
}

// AdoptOldParked marks as ours the addresses that the first release parked,
// which look like the box's own. Call it only if the last agent's parting note
// says that it parked. Each address keeps what is left of its lifetime.
func (m *Manager) AdoptOldParked() error {
	return m.locked(func() error {
		found := m.kernel.newListing()
		unmarked := map[*place]ifaddr.Entry{}
		for _, p := range m.places {
			t, err := found.on(p, p.homeIndex())
			if err != nil {
				return err
			}
			switch e, position := t.find(p); {
			case position >= 0 && e.Ours():
				return nil // A later release parked, and marked all that it held.
			case e.Prefix == p.Prefix && e.MayBeOldParked():
				unmarked[p] = e
			}
		}
		for p, e := range unmarked {
			p.outcome = nil
			m.kernel.batch.set(p, parked(int(min(e.Valid, maxLifetime))))
		}
		m.kernel.batch.flush()
		var failed faults
		for p := range unmarked {
			failed.note("adopting", p, p.outcome)
		}
		m.review()
		return failed.err()
	})
}
