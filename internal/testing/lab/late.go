package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

const (
	// LateLead is how long after the other link's event [Box.PullLate] pulls the cable.
	LateLead = 100 * time.Millisecond

	// spareLink is the other link: a late cable between the switch and the client that carries nothing.
	spareLink = "spare"
)

// flushCarrier makes the kernel act now on a carrier change that it has put off. Reading the link does it.
func (n *Namespace) flushCarrier(name string) error {
	_, err := n.Link(name)
	return err
}

// PullLate pulls the Service cable [LateLead] after an unrelated link's event, so that the kernel holds
// the report back for the rest of a second, unless somebody reads the link. It needs Options.LateCables,
// and takes up to a second.
func (b *Box) PullLate() error {
	if err := b.lab.HoldBackEvents(); err != nil {
		return err
	}
	time.Sleep(LateLead)
	return b.Pull(Service)
}

// HoldBackEvents returns at the start of a second in which the kernel reports no late cable's loss.
// It causes an unrelated link's event, and waits until that has been reported.
func (l *Lab) HoldBackEvents() (err error) {
	if !l.options.LateCables {
		return errors.New("the lab was made without LateCables")
	}
	if _, missing := l.Switch.Link(spareLink); missing != nil {
		if err := l.Client.LateVeth(spareLink, l.Switch, spareLink); err != nil {
			return err
		}
	}
	if err := l.Switch.SetUp(spareLink); err != nil {
		return err
	}
	spare, err := l.Client.Link(spareLink)
	if err != nil {
		return err
	}
	var events *netlink.Conn
	err = l.Client.Do(func() (err error) {
		events, err = netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{Groups: unix.RTMGRP_LINK})
		return err
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, events.Close()) }()
	if err := errors.Join(events.SetDeadline(time.Now().Add(Patience)), l.Switch.SetDown(spareLink)); err != nil {
		return err
	}
	return awaitCarrierLoss(events, spare.Attrs().Index)
}

func awaitCarrierLoss(events *netlink.Conn, index int) error {
	const indexOffset, flagsOffset = 4, 8 // in struct ifinfomsg
	for {
		messages, err := events.Receive()
		if err != nil {
			return fmt.Errorf("wait for a link's event: %w", err)
		}
		for _, m := range messages {
			if len(m.Data) >= unix.SizeofIfInfomsg && int(binary.NativeEndian.Uint32(m.Data[indexOffset:])) == index &&
				binary.NativeEndian.Uint32(m.Data[flagsOffset:])&unix.IFF_LOWER_UP == 0 {
				return nil
			}
		}
	}
}
