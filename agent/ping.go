package agent

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/sys/wake"
)

// pathSearchPause is how often the agent looks for an address of its own that the
// box did not have at the start, as when the network comes up later.
const pathSearchPause = 5 * time.Second

func (b *box) Ping(string) { b.pinger.Ping() }

func (b *box) Pinged() (left, answered election.Paths) { return b.pinger.Pinged() }

// openPinger is for a pair. Without a pinger, every silence takes the whole timeout.
func (a *agent) openPinger(cfg *config.Config) {
	if cfg.Mode() == config.ModeQuorum {
		return
	}
	pinger, err := a.transport.OpenPinger()
	if err != nil {
		a.log.Warn("a dead peer will be noticed only at heartbeat.timeout: cannot "+err.Error(), "event", "peer")
		return
	}
	a.pinger = pinger
	a.services.afterwards(func() { _ = pinger.Close() }) // nothing is buffered
}

// findLatePaths ends once the interface of every path is known.
func (a *agent) findLatePaths(ctx context.Context) error {
	for a.pinger != nil && slices.Contains(a.links.Load().paths, "") && wake.Pause(ctx, pathSearchPause) {
		a.reloading.Lock()
		if cfg := a.config(); !slices.Equal(pathInterfaces(cfg), a.links.Load().paths) {
			_ = a.watchLinks(cfg) // the next round tries again
		}
		a.reloading.Unlock()
	}
	return nil
}

// pathInterfaces returns the interface that has this box's end of each heartbeat
// path of a pair, or "" for an address that is not there.
func pathInterfaces(c *config.Config) []string {
	if c.Mode() == config.ModeQuorum {
		return nil
	}
	assigned, _ := netlink.AddrList(nil, netlink.FAMILY_ALL) // what is missing is looked for again
	names := make([]string, len(c.Self().Addresses))
	for i, own := range c.Self().Addresses {
		names[i] = own.Zone()
		at := slices.IndexFunc(assigned, func(a netlink.Addr) bool {
			addr, _ := netip.AddrFromSlice(a.IP)
			return addr.Unmap() == own
		})
		if at < 0 {
			continue
		}
		if link, err := netlink.LinkByIndex(assigned[at].LinkIndex); err == nil {
			names[i] = link.Attrs().Name
		}
	}
	return names
}
