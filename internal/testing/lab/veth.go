package lab

import (
	"errors"
	"fmt"
	"net"
	"sync/atomic"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The kernel reports a veth's carrier at once unless both ends have the same index, which in two
// fresh namespaces they would by accident. So the lab picks the indexes, far above the kernel's own.
const firstIndex = 100_000

var indexesUsed atomic.Int32

func nextIndex() int32 { return firstIndex + indexesUsed.Add(1) }

// vethEnd describes one end of a cable. Without a MAC the kernel picks one.
type vethEnd struct {
	name  string
	index int32
	mac   net.HardwareAddr
}

// veth builds the request itself, because netlink.Veth cannot choose the far end's index.
func (n *Namespace) veth(near vethEnd, far *Namespace, farEnd vethEnd) error {
	name, farName := near.name, farEnd.name
	request := nl.NewNetlinkRequest(unix.RTM_NEWLINK, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK)
	header := nl.NewIfInfomsg(unix.AF_UNSPEC)
	header.Index = near.index
	request.AddData(header)
	request.AddData(nl.NewRtAttr(unix.IFLA_IFNAME, nl.ZeroTerminated(name)))
	if near.mac != nil {
		request.AddData(nl.NewRtAttr(unix.IFLA_ADDRESS, near.mac))
	}

	info := nl.NewRtAttr(unix.IFLA_LINKINFO, nil)
	info.AddRtAttr(nl.IFLA_INFO_KIND, nl.NonZeroTerminated("veth"))
	peer := info.AddRtAttr(nl.IFLA_INFO_DATA, nil).AddRtAttr(nl.VETH_INFO_PEER, nil)
	nl.NewIfInfomsgChild(peer, unix.AF_UNSPEC).Index = farEnd.index
	peer.AddRtAttr(unix.IFLA_IFNAME, nl.ZeroTerminated(farName))
	peer.AddRtAttr(unix.IFLA_NET_NS_FD, nl.Uint32Attr(uint32(far.FD())))
	request.AddData(info)

	err := n.Do(func() error {
		_, err := request.Execute(unix.NETLINK_ROUTE, 0)
		return err
	})
	if err != nil {
		return fmt.Errorf("add veth %s to %s: %w", name, farName, err)
	}
	if err := errors.Join(far.SetUp(farName), n.SetUp(name)); err != nil {
		return err
	}
	return errors.Join(n.flushCarrier(name), far.flushCarrier(farName))
}
