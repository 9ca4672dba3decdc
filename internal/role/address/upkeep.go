package address

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// eventPause bounds the work that a flapping link, or a program that
	// keeps removing our address, can cause. The first event is never delayed.
	eventPause = 20 * time.Millisecond
	// maxDrained bounds how many queued events are merged into one.
	maxDrained = 1024
)

// repeatAfter is when an announcement is repeated: soon, in case it was lost,
// and later for a switch port that was not forwarding yet.
var repeatAfter = [...]time.Duration{20 * time.Millisecond, 250 * time.Millisecond, time.Second, 3 * time.Second, 5 * time.Second}

var errDown = errors.New("the interface is administratively down")

func (m *Manager) repeatAnnouncement() {
	now := time.Now()
	m.repeats = m.repeats[:0]
	for _, after := range repeatAfter {
		m.repeats = append(m.repeats, now.Add(after))
	}
}

// searching tells whether a link has to be polled. The event filter knows
// links by index, so it cannot pass the arrival of one that has none yet.
func (m *Manager) searching() bool {
	return slices.ContainsFunc(m.places, func(p place) bool { return p.link.index == 0 })
}

// schedule keeps the timer running only while there is work for it. A call
// never postpones a renewal.
func (m *Manager) schedule() {
	if m.closed || len(m.places) == 0 || !m.holding && !m.searching() {
		if m.timer != nil {
			m.timer.Stop()
		}
		m.due = time.Time{}
		return
	}
	due := time.Now().Add(renewEvery)
	if m.holding && len(m.repeats) > 0 && m.repeats[0].Before(due) {
		due = m.repeats[0]
	}
	if !m.due.IsZero() && !due.Before(m.due) {
		return
	}
	m.due = due
	if m.timer == nil {
		m.timer = time.AfterFunc(time.Until(due), m.tick)
	} else {
		m.timer.Reset(time.Until(due))
	}
}

func (m *Manager) tick() {
	// The only error is that the manager has been closed.
	_ = m.locked(func() error {
		m.due = time.Time{}
		now, pending := time.Now(), len(m.repeats)
		m.repeats = slices.DeleteFunc(m.repeats, now.After)
		repeat := len(m.repeats) < pending
		if repeat || m.searching() {
			m.readLinks()
		}
		m.renew()
		if repeat {
			m.announce()
		}
		return nil
	})
}

// readEvents takes each event as a hint to look at the links and addresses.
func (m *Manager) readEvents() {
	buffer := make([]byte, receiveSize)
	for {
		event, _, err := m.events.receive(buffer)
		if err != nil && !isTransient(err) {
			m.readerEnded(err)
			return
		}
		linkChanged := m.drainEvents(isLinkEvent(event), buffer)
		if m.locked(func() error { m.react(linkChanged); return nil }) != nil {
			return
		}
		time.Sleep(eventPause)
	}
}

// drainEvents empties the queue, and tells whether any event was about a link.
func (m *Manager) drainEvents(linkChanged bool, buffer []byte) bool {
	err := m.events.now(func(fd int) error {
		for range maxDrained {
			n, err := unix.Read(fd, buffer)
			if err != nil {
				return err
			}
			linkChanged = linkChanged || isLinkEvent(buffer[:n])
		}
		return nil
	})
	return linkChanged || !errors.Is(err, unix.EAGAIN)
}

// isLinkEvent is also true of an event that was lost to an overrun.
func isLinkEvent(event []byte) bool {
	return len(event) < unix.SizeofNlMsghdr || binary.NativeEndian.Uint16(event[4:]) != unix.RTM_DELADDR
}

// react announces after any change to a link: a new MAC, carrier that came
// back, or a bond that now uses another switch port.
func (m *Manager) react(linkChanged bool) {
	if linkChanged {
		m.readLinks()
	}
	m.renew()
	if linkChanged && m.holding {
		m.announce()
		m.repeatAnnouncement()
	}
}

func (m *Manager) readerEnded(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.closed {
		m.log.Error("A socket that watches the virtual addresses has failed; restart the agent: " + err.Error())
	}
}

// readLinks brings the cached links up to date and points the event filter at them.
func (m *Manager) readLinks() {
	indexes := m.lookUp()
	if slices.Equal(indexes, m.watched) {
		return
	}
	if err := m.events.filter(linkChanges(indexes)); err != nil {
		m.log.Error("Changes to the virtual addresses' interfaces cannot be followed: " + err.Error())
		return
	}
	m.watched = indexes
	// A change before the filter took effect sent no event. Should the links
	// have been replaced again, forgetting them starts the search for them.
	if !slices.Equal(m.lookUp(), indexes) {
		for i := range m.places {
			if !slices.Contains(indexes, m.places[i].link.index) {
				m.places[i].link = link{}
			}
		}
	}
}

// lookUp reads each interface once, and returns the indexes of those that exist.
func (m *Manager) lookUp() []int {
	var indexes []int
	read := map[string]link{}
	for i := range m.places {
		p := &m.places[i]
		l, known := read[p.Interface]
		var err error
		if !known {
			l, err = m.kernel.readLink(p.Interface)
		}
		switch {
		case err == nil:
			l, err = m.prepare(p.Virtual, l)
			read[p.Interface] = l
		case !errors.Is(err, errAbsent):
			l = p.link // A failed read is no news of the link.
		}
		if m.holding && l.index != p.link.index {
			// The old link, if it was only renamed, still has the address.
			err = errors.Join(err, m.vacate([]place{*p}, nil))
			p.refusal = nil
		}
		p.link, p.linkFault = l, err
		if l.index != 0 && !slices.Contains(indexes, l.index) {
			indexes = append(indexes, l.index)
		}
	}
	return indexes
}

// prepare readies a link for an address, and says what is wrong with it.
func (m *Manager) prepare(v Virtual, l link) (link, error) {
	if v.Prefix.Addr().Is4() && !l.promotes {
		if err := m.kernel.promoteSecondaries(l); err != nil {
			return l, err
		}
		l.promotes = true
	}
	if !l.up {
		return l, errDown
	}
	return l, nil
}
