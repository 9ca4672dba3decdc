package bench

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

// wire is what an arena with many addresses captures.
type wire struct {
	// announcements arrive at the client, and heartbeats at each supervisor.
	announcements *lab.Capture
	heartbeats    []*lab.Capture
	// takesTurns is set where only the active sends heartbeats.
	takesTurns bool
	began      time.Time
}

// tap starts to capture. With one address it returns nil, which has no gaps and needs no closing.
func (a *arena) tap() (*wire, error) {
	if !a.contender.hasMany() {
		return nil, nil
	}
	announcements, err := a.Client.CaptureAnnouncements()
	if err != nil {
		return nil, err
	}
	w := &wire{announcements: announcements, takesTurns: a.contender.isKeepalived()}
	for _, box := range a.Supervisors {
		capture, err := box.CaptureHeartbeats()
		if err != nil {
			return nil, errors.Join(err, w.close())
		}
		w.heartbeats = append(w.heartbeats, capture)
	}
	w.began = time.Now()
	return w, nil
}

func (w *wire) close() error {
	if w == nil {
		return nil
	}
	err := w.announcements.Close()
	for _, capture := range w.heartbeats {
		err = errors.Join(err, capture.Close())
	}
	return err
}

// longestSilence returns the longest time so far for which a box that should send heartbeats sent none.
func (w *wire) longestSilence() (longest time.Duration, err error) {
	if w == nil {
		return 0, nil
	}
	now := time.Now()
	var all []lab.Packet
	for _, capture := range w.heartbeats {
		packets, takeErr := capture.Take()
		all, err = append(all, packets...), errors.Join(err, takeErr)
		longest = max(longest, longestGap(packets, w.began, now))
	}
	if w.takesTurns {
		longest = longestGap(all, w.began, now)
	}
	return longest, err
}

func longestGap(packets []lab.Packet, from, to time.Time) (longest time.Duration) {
	times := []time.Time{from, to}
	for _, p := range packets {
		if p.At.After(from) && p.At.Before(to) {
			times = append(times, p.At)
		}
	}
	slices.SortFunc(times, time.Time.Compare)
	for i, at := range times[1:] {
		longest = max(longest, at.Sub(times[i]))
	}
	return longest
}

// awaitAnnounced waits until the box has announced every address, and returns when the last one first was.
func (w *wire) awaitAnnounced(box *lab.Box, addresses []netip.Prefix) (last time.Time, err error) {
	missing, mac := map[netip.Addr]bool{}, box.MAC()
	for _, prefix := range addresses {
		missing[prefix.Addr()] = true
	}
	var lost error
	err = lab.WaitFor(takeoverLimit, "every address to be announced", func() error {
		packets, err := w.announcements.Take()
		for _, p := range packets {
			if missing[p.Announced()] && slices.Equal(p.From, mac) {
				delete(missing, p.Announced())
				last = p.At
			}
		}
		if lost = err; lost == nil && len(missing) > 0 {
			return fmt.Errorf("%d are missing", len(missing))
		}
		return nil
	})
	return last, errors.Join(err, lost)
}
