package resource

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/regent/regent/internal/role/address"
)

// Addresses is the name of the virtual addresses, which are one resource.
const Addresses Name = "virtual addresses"

// ErrAddressesRemain says that a virtual address is, or may be, still on this box.
var ErrAddressesRemain = errors.New("a virtual address is still on this box")

type addresses struct {
	means *Means
	list  []address.Virtual
}

func (addresses) Name() Name                    { return Addresses }
func (addresses) Patience() time.Duration       { return address.Outlives }
func (a addresses) Start(context.Context) error { return a.means.AddAddresses() }
func (a addresses) Stop(context.Context) error  { return a.means.RemoveAddresses() }

// Running tells whether any of the addresses is there. It is asked after a
// removal has failed, so it does not use the sockets that the removal did.
func (a addresses) Running(context.Context) (bool, error) {
	present, err := net.InterfaceAddrs()
	if err != nil {
		return false, fmt.Errorf("reading the addresses: %w", err)
	}
	listed := make(map[netip.Prefix]bool, len(a.list))
	for _, v := range a.list {
		listed[v.Prefix] = true
	}
	return slices.ContainsFunc(present, func(found net.Addr) bool {
		prefix, _ := netip.ParsePrefix(found.String()) // Anything else matches nothing.
		return listed[prefix]
	}), nil
}
