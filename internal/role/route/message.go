package route

import (
	"encoding/binary"
	"net/netip"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

var (
	kernelTypes = map[Type]uint8{
		Unicast: unix.RTN_UNICAST, Blackhole: unix.RTN_BLACKHOLE, Unreachable: unix.RTN_UNREACHABLE, Prohibit: unix.RTN_PROHIBIT,
	}
	kernelScopes = map[Scope]uint8{ScopeGlobal: unix.RT_SCOPE_UNIVERSE, ScopeLink: unix.RT_SCOPE_LINK, ScopeHost: unix.RT_SCOPE_HOST}
)

// The places of the fields of a struct rtmsg.
const (
	familyAt, lengthAt, tableAt, protocolAt, scopeAt, typeAt, flagsAt = 0, 1, 4, 5, 6, 7, 8
)

// An entry is one next hop of a route, as the kernel has it or is to have it.
type entry struct {
	Slot
	kind        uint8 // RTN_*
	via, source netip.Addr
	index       int // of the interface; 0 for any
}

// encode returns a struct rtmsg with the attributes that identify the entry.
// The caller may add to both.
func (e entry) encode(mark Protocol) ([]byte, *netlink.AttributeEncoder) {
	header := make([]byte, unix.SizeofRtMsg)
	header[familyAt], header[lengthAt], header[protocolAt], header[typeAt] = unix.AF_INET, uint8(e.To.Bits()), uint8(mark), e.kind
	if e.To.Addr().Is6() {
		header[familyAt] = unix.AF_INET6
	}
	attrs := netlink.NewAttributeEncoder()
	attrs.Bytes(unix.RTA_DST, e.To.Addr().AsSlice())
	attrs.Uint32(unix.RTA_TABLE, e.Table)
	attrs.Uint32(unix.RTA_PRIORITY, e.Metric)
	if e.via.IsValid() {
		attrs.Bytes(unix.RTA_GATEWAY, e.via.AsSlice())
	}
	if e.source.IsValid() {
		attrs.Bytes(unix.RTA_PREFSRC, e.source.AsSlice())
	}
	if e.index != 0 {
		attrs.Uint32(unix.RTA_OIF, uint32(e.index))
	}
	return header, attrs
}

// describe adds what only a new route needs.
func describe(r Route, header []byte, attrs *netlink.AttributeEncoder) {
	header[scopeAt] = kernelScopes[r.Scope]
	if r.Scope == "" && r.Type == Unicast && !r.Via.IsValid() && r.To.Addr().Is4() {
		header[scopeAt] = unix.RT_SCOPE_LINK
	}
	if r.OnLink {
		binary.NativeEndian.PutUint32(header[flagsAt:], unix.RTNH_F_ONLINK)
	}
	if r.MTU != 0 {
		attrs.Nested(unix.RTA_METRICS, func(metrics *netlink.AttributeEncoder) error {
			metrics.Uint32(unix.RTAX_MTU, r.MTU)
			return nil
		})
	}
}

// decodeIPv6 reads a route that has the mark. If someone else has added a next
// hop to it, the kernel reports them together, and each becomes an entry.
func decodeIPv6(data []byte, mark Protocol) []entry {
	// A kernel without IPv6 answers with the other families.
	if len(data) < unix.SizeofRtMsg || data[familyAt] != unix.AF_INET6 || data[protocolAt] != uint8(mark) {
		return nil
	}
	e := entry{kind: data[typeAt]}
	e.To, e.Table = netip.PrefixFrom(netip.IPv6Unspecified(), int(data[lengthAt])), uint32(data[tableAt])
	hops := e.read(data[unix.SizeofRtMsg:])
	if hops == nil {
		return []entry{e}
	}
	var entries []entry
	for len(hops) >= unix.SizeofRtNexthop {
		length := int(binary.NativeEndian.Uint16(hops))
		if length < unix.SizeofRtNexthop || length > len(hops) {
			break
		}
		hop := e
		hop.index = int(binary.NativeEndian.Uint32(hops[4:]))
		hop.read(hops[unix.SizeofRtNexthop:length])
		entries, hops = append(entries, hop), hops[length:]
	}
	return entries
}

// read fills the entry from attributes, and returns any list of next hops among them.
func (e *entry) read(data []byte) (hops []byte) {
	attrs, err := netlink.NewAttributeDecoder(data)
	for err == nil && attrs.Next() {
		switch attrs.Type() {
		case unix.RTA_DST:
			to, _ := netip.AddrFromSlice(attrs.Bytes())
			e.To = netip.PrefixFrom(to, e.To.Bits())
		case unix.RTA_TABLE:
			e.Table = attrs.Uint32()
		case unix.RTA_PRIORITY:
			e.Metric = attrs.Uint32()
		case unix.RTA_GATEWAY:
			e.via, _ = netip.AddrFromSlice(attrs.Bytes())
		case unix.RTA_PREFSRC:
			e.source, _ = netip.AddrFromSlice(attrs.Bytes())
		case unix.RTA_OIF:
			e.index = int(attrs.Uint32())
		case unix.RTA_MULTIPATH:
			hops = attrs.Bytes()
		}
	}
	return hops
}
