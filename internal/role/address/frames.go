package address

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"

	"github.com/mdlayher/arp"
	"github.com/mdlayher/ndp"
	"golang.org/x/sys/unix"
)

const (
	ipv6HeaderLen = 40
	// discoveryHopLimit proves to a receiver that no router forwarded the packet.
	discoveryHopLimit = 255
)

var (
	broadcast = net.HardwareAddr{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	unknown   = net.HardwareAddr{0, 0, 0, 0, 0, 0}
)

// frame is a packet, and the MAC address to which the kernel is to send it.
type frame struct {
	to      net.HardwareAddr
	payload []byte
}

// announcement tells every neighbour that addr is now at the link's MAC.
func announcement(addr netip.Addr, l link) (frame, error) {
	if addr.Is4() {
		return arpRequest(l.mac, addr, addr)
	}
	return discovery(addr, netip.IPv6LinkLocalAllNodes(), &ndp.NeighborAdvertisement{
		// Without the flag, hosts would strike a virtual gateway off their routers.
		Router:        l.router,
		Override:      true,
		TargetAddress: addr,
		Options:       []ndp.Option{&ndp.LinkLayerAddress{Direction: ndp.Target, Addr: l.mac}},
	})
}

// question asks who has addr. It comes from the unspecified address, as in
// duplicate detection (RFC 5227, RFC 4862), so no cache can learn from it.
func question(addr netip.Addr, l link) (frame, error) {
	if addr.Is4() {
		return arpRequest(l.mac, netip.IPv4Unspecified(), addr)
	}
	group, err := ndp.SolicitedNodeMulticast(addr)
	if err != nil {
		return frame{}, fmt.Errorf("building a neighbour solicitation: %w", err)
	}
	return discovery(netip.IPv6Unspecified(), group, &ndp.NeighborSolicitation{TargetAddress: addr})
}

func arpRequest(mac net.HardwareAddr, sender, target netip.Addr) (frame, error) {
	packet, err := arp.NewPacket(arp.OperationRequest, mac, sender, unknown, target)
	if err != nil {
		return frame{}, fmt.Errorf("building an ARP request: %w", err)
	}
	payload, err := packet.MarshalBinary()
	return frame{to: broadcast, payload: payload}, err
}

// discovery wraps a message to a multicast group in an IPv6 header. Writing
// that ourselves lets us send from an address that the kernel has only just
// been given, or from none.
func discovery(from, group netip.Addr, message ndp.Message) (frame, error) {
	body, err := ndp.MarshalMessageChecksum(message, from, group)
	if err != nil {
		return frame{}, fmt.Errorf("building a neighbour discovery message: %w", err)
	}
	source, destination := from.As16(), group.As16()
	packet := append(make([]byte, 0, ipv6HeaderLen+len(body)), 6<<4, 0, 0, 0)
	packet = binary.BigEndian.AppendUint16(packet, uint16(len(body)))
	packet = append(packet, unix.IPPROTO_ICMPV6, discoveryHopLimit)
	packet = append(append(packet, source[:]...), destination[:]...)
	return frame{to: append(net.HardwareAddr{0x33, 0x33}, destination[12:]...), payload: append(packet, body...)}, nil
}

// claim is a neighbour's statement that it has an address.
type claim struct {
	addr netip.Addr
	mac  net.HardwareAddr // nil if the packet names none
}

func parseARPReply(payload []byte) (claim, bool) {
	var packet arp.Packet
	if packet.UnmarshalBinary(payload) != nil || packet.Operation != arp.OperationReply {
		return claim{}, false
	}
	return claim{addr: packet.SenderIP, mac: packet.SenderHardwareAddr}, true
}

func parseAdvertisement(payload []byte) (claim, bool) {
	if len(payload) < ipv6HeaderLen || payload[6] != unix.IPPROTO_ICMPV6 || payload[7] != discoveryHopLimit {
		return claim{}, false
	}
	body, length := payload[ipv6HeaderLen:], int(binary.BigEndian.Uint16(payload[4:]))
	if length > len(body) {
		return claim{}, false
	}
	message, err := ndp.ParseMessage(body[:length])
	advertisement, ok := message.(*ndp.NeighborAdvertisement)
	if err != nil || !ok {
		return claim{}, false
	}
	c := claim{addr: advertisement.TargetAddress}
	for _, option := range advertisement.Options {
		if target, ok := option.(*ndp.LinkLayerAddress); ok && target.Direction == ndp.Target {
			c.mac = target.Addr
		}
	}
	return c, true
}
