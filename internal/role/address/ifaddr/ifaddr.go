// Package ifaddr reads the addresses that are on this box's interfaces, and
// tells those that regent put there from everyone else's.
//
// The oldest supported kernels cannot record who added an address, so regent's
// are known by their lifetimes. A held one is valid for a second. A parked one
// has a finite lifetime and is deprecated from the start. Neither a permanent
// address nor a DHCP lease looks like that.
package ifaddr

import (
	"math"
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	// HeldLifetime is the shortest that the kernel knows, in seconds.
	HeldLifetime = 1
	// Forever is the lifetime of a permanent address.
	Forever = math.MaxUint32
	// FlagsIPv6 are on each IPv6 address that regent adds: it is usable at
	// once, and regent looks after its subnet's route.
	FlagsIPv6 = unix.IFA_F_NODAD | unix.IFA_F_NOPREFIXROUTE
)

// An Entry is one address on one interface.
type Entry struct {
	Prefix netip.Prefix // the address and its subnet's length, not masked
	Index  int          // of the interface
	Flags  uint32       // IFA_F_*
	// Valid and Preferred are the seconds that are left of the two lifetimes.
	Valid, Preferred uint32
	Label            string // IPv4 only
	broadcast        bool   // it has a broadcast address
}

// Ours tells whether regent holds the address or has parked it.
func (e Entry) Ours() bool {
	return e.hasOurFlags() && (e.Valid <= HeldLifetime || e.Valid != Forever && e.Preferred == 0)
}

// AsHeld returns the entry as it will be once regent has renewed it.
func (e Entry) AsHeld() Entry {
	if e.Valid = HeldLifetime; e.Prefix.Addr().Is6() {
		e.Flags |= FlagsIPv6
	}
	return e
}

// MayBeOldParked tells whether the first release could have parked the address.
// That release left no mark, so only its parting note can confirm it.
func (e Entry) MayBeOldParked() bool {
	if e.Prefix.Addr().Is4() && e.broadcast != (e.Prefix.Bits() < 31) {
		return false
	}
	return !e.Ours() && e.hasOurFlags() && e.Preferred == e.Valid
}

func (e Entry) hasOurFlags() bool { return e.Prefix.Addr().Is4() || e.Flags&FlagsIPv6 == FlagsIPv6 }

// Clashes tells whether the entry is someone else's use of a virtual address
// that belongs on the given interface. Only a link-local address may be on
// several interfaces without being the same address.
func (e Entry) Clashes(virtual netip.Addr, index int) bool {
	return e.Prefix.Addr() == virtual && !e.Ours() &&
		(e.Index == index || virtual.Is4() || !virtual.IsLinkLocalUnicast())
}
