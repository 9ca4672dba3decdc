// Package ifaddr reads the addresses that are on this box's interfaces, and
// tells those that regent put there from everyone else's.
//
// The oldest supported kernels cannot record who added an address, so regent's
// are known by their lifetimes. A held one is valid for a second. A parked one
// has a finite lifetime and is deprecated from the start. Neither a permanent
// address nor a DHCP lease looks like that.
package ifaddr

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"github.com/mdlayher/netlink"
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

	// dumpAttempts bounds the retries of a dump that a change interrupted.
	dumpAttempts = 10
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

// Dial opens a socket for [List] in the calling thread's network namespace.
func Dial() (*netlink.Conn, error) {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	// With this option the kernel lists one interface without walking them
	// all. It is new in Linux 4.20, and List filters for older kernels.
	_ = conn.SetOption(netlink.GetStrictCheck, true)
	return conn, nil
}

// List returns the addresses of one family, AF_INET or AF_INET6, in the
// kernel's order. Index 0 stands for every interface.
func List(conn *netlink.Conn, family uint8, index int) ([]Entry, error) {
	header := make([]byte, unix.SizeofIfAddrmsg)
	header[0] = family
	binary.NativeEndian.PutUint32(header[4:], uint32(index))
	request := netlink.Message{Header: netlink.Header{Type: unix.RTM_GETADDR, Flags: netlink.Request | netlink.Dump}, Data: header}
	for range dumpAttempts {
		replies, err := conn.Execute(request)
		if errors.Is(err, unix.ENODEV) {
			return nil, nil
		} else if err != nil {
			return nil, fmt.Errorf("listing addresses: %w", err)
		}
		if slices.ContainsFunc(replies, func(m netlink.Message) bool { return m.Header.Flags&netlink.DumpInterrupted != 0 }) {
			continue
		}
		var entries []Entry
		for _, reply := range replies {
			// A kernel without IPv6 answers with the other families.
			if e, ok := Decode(reply.Data); ok && reply.Data[0] == family && (index == 0 || e.Index == index) {
				entries = append(entries, e)
			}
		}
		return entries, nil
	}
	return nil, errors.New("listing addresses: they keep changing")
}

// Decode reads a struct ifaddrmsg and its attributes.
func Decode(data []byte) (Entry, bool) {
	if len(data) < unix.SizeofIfAddrmsg {
		return Entry{}, false
	}
	attrs, err := netlink.NewAttributeDecoder(data[unix.SizeofIfAddrmsg:])
	if err != nil {
		return Entry{}, false
	}
	e := Entry{Index: int(binary.NativeEndian.Uint32(data[4:])), Flags: uint32(data[2]), Valid: Forever, Preferred: Forever}
	var addr netip.Addr
	for attrs.Next() {
		switch kind := attrs.Type(); {
		// Where both are given, IFA_ADDRESS may be the far end of a tunnel.
		case kind == unix.IFA_LOCAL, kind == unix.IFA_ADDRESS && !addr.IsValid():
			addr, _ = netip.AddrFromSlice(attrs.Bytes())
		case kind == unix.IFA_LABEL:
			e.Label = attrs.String()
		case kind == unix.IFA_BROADCAST:
			e.broadcast = true
		case kind == unix.IFA_FLAGS:
			e.Flags = attrs.Uint32()
		case kind == unix.IFA_CACHEINFO:
			if times := attrs.Bytes(); len(times) >= unix.SizeofIfaCacheinfo {
				e.Preferred, e.Valid = binary.NativeEndian.Uint32(times), binary.NativeEndian.Uint32(times[4:])
			}
		}
	}
	e.Prefix = netip.PrefixFrom(addr, int(data[1]))
	return e, attrs.Err() == nil && e.Prefix.IsValid()
}
