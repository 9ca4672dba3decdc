package route

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

const (
	// pollEvery is how often held routes are looked at. No event tells of one
	// that went with an address or a link, or that someone has replaced.
	pollEvery = time.Second
	// pollShare makes polls rarer where one is slow, as beside a full IPv6 table.
	// They then take a fiftieth of the time.
	pollShare = 50
	// retryEvery is the pace of attempts during a route's grace.
	retryEvery = 100 * time.Millisecond
	// hintPause bounds the work that a program which keeps removing our route can
	// cause. The first hint is never delayed.
	hintPause = 20 * time.Millisecond
)

// Wake says that a route may have gone, or may be possible again: something has
// happened to a link or an address. It never blocks.
func (m *Manager) Wake() { m.hint.Raise() }

// upkeep acts on hints until the manager is closed.
func (m *Manager) upkeep() {
	for range m.hint {
		if m.locked(func() error { m.repair(); return nil }) != nil {
			return
		}
		time.Sleep(hintPause)
	}
}

func (m *Manager) repair() {
	if !m.holding {
		return
	}
	if err := m.ensure(); err != nil {
		m.log.Warn("The routes were not kept: " + err.Error())
	}
}

// schedule sets the timer for the next poll, given how long the last one took.
func (m *Manager) schedule(took time.Duration) {
	pause := min(max(pollEvery, pollShare*took), 10*pollEvery)
	for _, h := range m.held {
		if h.inGrace() {
			pause = retryEvery
		}
	}
	m.timer.Reset(pause)
}

// deletions hears of the removal of routes with our mark. The kernel filters out
// the rest, so that a routing daemon's work wakes nobody.
type deletions struct{ conn *netlink.Conn }

func openDeletions(mark Protocol) (*deletions, error) {
	const messageType = 4 // a 16-bit field in the host's byte order, so its one set byte may be either
	program, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: unix.SizeofNlMsghdr + protocolAt, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(mark), SkipFalse: 4},
		bpf.LoadAbsolute{Off: messageType, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.RTM_DELROUTE, SkipTrue: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.RTM_DELROUTE << 8, SkipFalse: 1},
		bpf.RetConstant{Val: math.MaxUint32},
		bpf.RetConstant{Val: 0},
	})
	if err != nil {
		return nil, err
	}
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{Groups: unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE})
	if err != nil {
		return nil, fmt.Errorf("subscribing to route events: %w", err)
	}
	if err := conn.SetBPF(program); err != nil {
		return nil, errors.Join(fmt.Errorf("filtering route events: %w", err), conn.Close())
	}
	return &deletions{conn}, nil
}

// read calls hint for each event and each overrun, until the socket is closed.
// Should the socket fail, the polls still repair.
func (d *deletions) read(hint func()) {
	for {
		if _, err := d.conn.Receive(); err != nil && !errors.Is(err, unix.ENOBUFS) {
			return
		}
		hint()
	}
}

func (d *deletions) close() error {
	if d == nil {
		return nil
	}
	return d.conn.Close()
}
