package address

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// family is how neighbours are spoken to in IPv4 or in IPv6.
type family struct {
	domain    uint8
	etherType uint16
	answers   func(endings []uint32) [][]bpf.Instruction
	parse     func(payload []byte) (claim, bool)
}

var (
	inet  = &family{unix.AF_INET, unix.ETH_P_ARP, arpAnswers, parseARPReply}
	inet6 = &family{unix.AF_INET6, unix.ETH_P_IPV6, neighbourAnswers, parseAdvertisement}
)

// A segment is one family on one link: the addresses that share a pace of
// announcements, and the questions of a probe.
type segment struct {
	family *family
	index  int
}

func (p place) segment() segment { return segment{familyOf(p.Prefix.Addr()), p.link.index} }

func familyOf(addr netip.Addr) *family {
	if addr.Is4() {
		return inet
	}
	return inet6
}

// listenFor opens the packet sockets that the addresses need, and narrows
// them to answers about those addresses.
func (m *Manager) listenFor(addresses []Virtual) error {
	endings := map[*family][]uint32{}
	for _, v := range addresses {
		f, bytes := familyOf(v.Prefix.Addr()), v.Prefix.Addr().As16()
		endings[f] = append(endings[f], binary.BigEndian.Uint32(bytes[12:]))
	}
	for f := range endings {
		if m.packets[f] != nil {
			continue
		}
		s, err := openPackets(f.etherType)
		if err != nil {
			return err
		}
		m.packets[f] = s
		m.readers.Go(func() { m.readAnswers(f, s) })
	}
	var failures []error
	for f, s := range m.packets {
		failures = append(failures, s.filter(f.answers(endings[f])))
	}
	return errors.Join(failures...)
}

// send builds a frame about an address and sends it on a link, from that link's MAC.
func (m *Manager) send(s *filtered, v Virtual, on link, build func(netip.Addr, link) (frame, error)) {
	if on.mac == nil {
		return // Absent, or a link without neighbours to tell.
	}
	f, err := build(v.Prefix.Addr(), on)
	if err == nil {
		err = s.send(familyOf(v.Prefix.Addr()).etherType, on.index, f)
	}
	// A link that is down or gone is reported as such, and its return announced.
	if err := ignore(err, unix.ENETDOWN, unix.ENXIO, unix.ENODEV, unix.ENOBUFS, unix.EAGAIN); err != nil {
		m.log.Warn("Neighbours could not be reached about "+v.String()+": "+err.Error(), "interface", v.Interface)
	}
}

func (m *Manager) readAnswers(f *family, s *filtered) {
	buffer := make([]byte, receiveSize)
	for {
		payload, from, err := s.receive(buffer)
		if err != nil && !isTransient(err) {
			m.readerEnded(err)
			return
		}
		sender, ok := from.(*unix.SockaddrLinklayer)
		// A frame for another host arrives in promiscuous mode, or from a VLAN
		// that this box is not on.
		if !ok || sender.Pkttype == unix.PACKET_OTHERHOST || sender.Pkttype == unix.PACKET_OUTGOING || !m.probing.recent() {
			continue
		}
		c, ok := f.parse(payload)
		if !ok {
			continue
		}
		if c.mac == nil {
			c.mac = sender.Addr[:len(broadcast)]
		}
		m.hear(c, sender.Ifindex)
	}
}

// MACs returns the MAC addresses from which this box would answer. It never
// blocks, and the caller must not change the result.
func (m *Manager) MACs() []net.HardwareAddr { return m.view.Load().macs }
