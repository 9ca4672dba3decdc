package address

import (
	"errors"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/role/address/ifaddr"
)

// The kernel tells of each address that it deletes. One that we added and that
// has not been deleted since is therefore still ours, whatever someone has done
// to its lifetime, and can be renewed or removed without a look.

// readDeletions has followChanges woken for deleted addresses, until the socket is closed.
func (m *Manager) readDeletions() {
	raw, err := m.events.conn.SyscallConn()
	for err == nil {
		var failure error
		err = raw.Read(func(fd uintptr) (done bool) {
			done, failure = m.changes.collect(int(fd))
			return done || failure != nil
		})
		if err = errors.Join(err, failure); err == nil {
			time.Sleep(eventPause)
		}
	}
	m.readerEnded(err)
}

// collect reads the events that are waiting, and tells whether there were any.
// Under the lock an event is either in the socket or recorded, never in between.
func (c *changes) collect(fd int) (some bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for ; ; some = true {
		n, err := unix.Read(fd, c.buffer[:])
		if errors.Is(err, unix.EAGAIN) {
			return some, nil
		}
		c.raise()
		e, ok := ifaddr.Decode(c.buffer[unix.SizeofNlMsghdr:max(n, unix.SizeofNlMsghdr)])
		if ok {
			c.deleted = append(c.deleted, onLink{e.Prefix, e.Index})
		}
		if c.missed = c.missed || !ok; err != nil && !isTransient(err) {
			return some, err
		}
	}
}

func (c *changes) takeDeletions() (deleted []onLink, missed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	deleted, missed, c.deleted, c.missed = c.deleted, c.missed, nil, false
	return deleted, missed
}

// noteDeletions marks the held addresses that have been deleted up to this moment.
func (m *Manager) noteDeletions() {
	_, _ = m.changes.collect(m.eventsFD) // A failure counts as missed events.
	deleted, missed := m.changes.takeDeletions()
	if missed || m.deaf {
		for _, p := range m.places {
			p.unbroken = false
		}
	}
	for _, d := range deleted {
		if p := m.heldAt(d); p != nil {
			p.unbroken, p.deleted = false, true
		}
	}
}

// heldAt returns the held address that an entry of the kernel's stands for, or nil.
func (m *Manager) heldAt(entry onLink) *place {
	for _, p := range m.byPrefix[entry.prefix] {
		if p.held && p.homeIndex() == entry.index {
			return p
		}
	}
	return nil
}

// newListing returns one in which an address that we have held without a gap is
// ours, even if `ip address replace` has made it permanent.
func (m *Manager) newListing() listing {
	l := m.kernel.newListing()
	l.amend = func(entries []ifaddr.Entry) {
		m.noteDeletions()
		for i, e := range entries {
			if p := m.heldAt(onLink{e.Prefix, e.Index}); p != nil && p.unbroken {
				entries[i] = e.AsHeld()
			}
		}
	}
	return l
}

// watchDeletions points the event filter at the links. A deletion that it
// misses meanwhile is found by the next renewal.
func (m *Manager) watchDeletions() {
	var indexes []int
	for _, p := range m.places {
		if index := p.homeIndex(); index != 0 && (len(indexes) == 0 || index != indexes[len(indexes)-1]) {
			indexes = append(indexes, index)
		}
	}
	slices.Sort(indexes)
	if indexes = slices.Compact(indexes); slices.Equal(indexes, m.watched) {
		return
	}
	err := m.events.filter(deletions(indexes))
	if err != nil {
		m.log.Error("The removal of a virtual address will be noticed only at its renewal: " + err.Error())
	}
	m.watched, m.deaf, m.lookDue = indexes, err != nil, true
}
