// Package address holds the virtual addresses: it adds, renews, announces,
// repairs and removes them, and asks the network who else answers for them.
//
// A held address has a short kernel lifetime, so that it goes by itself when
// nothing is left to renew it. An address that someone else added is never
// changed or removed; package ifaddr tells the two apart.
//
// Each step here is linear in the number of addresses. The kernel's are not. For
// each IPv4 request it walks the link's addresses, which is quick. For each IPv6
// request it walks the link's multicast groups, of which each address has one, and
// all addresses that have a lifetime, which is slow. BenchmarkSteps shows both.
//
// The package does not follow links: package monitor does, and the agent passes
// its events on. From there an event goes through [Manager.LinkChanged],
// followChanges, readLinks, renew and announceNews.
package address

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/regent/regent/internal/role/address/ifaddr"
)

const (
	heldLifetime = ifaddr.HeldLifetime
	// renewEvery leaves an agent 480 ms to be late in, since the kernel ends a
	// lifetime 20 ms early. A guard with up to shortLeeway left gives up sooner.
	renewEvery = 500 * time.Millisecond
	// renewEarlyEvery replaces it under a more patient guard.
	renewEarlyEvery = 250 * time.Millisecond
	// shortLeeway allows for the guard's deadline being moved only with each
	// heartbeat, so that as little as three fifths of its patience may be left.
	shortLeeway = 280 * time.Millisecond

	// sweepLateness is how late the kernel may notice an expiry: it looks at
	// most once a second, and rounds its timer by up to a quarter of one.
	sweepLateness = 1250 * time.Millisecond
	// maxTimerSlack bounds the other source of lateness. A kernel timer may
	// be an eighth late, and the sweep's is never set beyond two minutes.
	maxTimerSlack = 15 * time.Second
	// maxLifetime, 68 years in seconds, fits every int that it passes through.
	maxLifetime = 1<<31 - 1

	// Outlives is the longest that a held address stays after its last renewal.
	Outlives = heldLifetime*time.Second + sweepLateness + heldLifetime*time.Second/4
)

var (
	// ErrLapsed says that the right to hold the addresses has run out.
	ErrLapsed = errors.New("the deadline for holding the virtual addresses has passed")
	// ErrLeftAlone says that the box still has a virtual address, because someone else added it.
	ErrLeftAlone = errors.New("someone else has put it on this box")
	// ErrTooShort says that the kernel cannot be relied on to end a lifetime so soon.
	ErrTooShort = errors.New("the time is too short to park an address for")
)

// Virtual is an address that follows the active supervisor. The marker stores it as JSON.
type Virtual struct {
	Prefix    netip.Prefix `json:"prefix"`         // the address and its subnet's length, not masked
	Interface string       `json:"interface"`      // a name or an altname
	Label     string       `json:"label,omitzero"` // IPv4 only; empty for the kernel's choice
	MAC       MAC          `json:"mac,omitzero"`   // the only one that is to answer for the address, if set
}

func (v Virtual) String() string {
	return fmt.Sprintf("%s on %s", v.Prefix, v.Interface)
}

// parkedLifetime is the longest kernel lifetime, in seconds, that is sure to
// have ended within limit. A limit of zero means none, but even then the
// lifetime is finite: that is how a parked address is known to be ours.
func parkedLifetime(limit time.Duration) (int, error) {
	if limit == 0 {
		return maxLifetime, nil
	}
	if limit < Outlives {
		return 0, fmt.Errorf("%w: %s, and the kernel needs %s", ErrTooShort, limit.Round(time.Millisecond), Outlives)
	}
	seconds := (limit - sweepLateness - min(limit/8, maxTimerSlack)) / time.Second
	return int(min(max(seconds, heldLifetime), maxLifetime)), nil
}
