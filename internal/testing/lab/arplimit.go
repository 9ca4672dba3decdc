package lab

import (
	"encoding/binary"
	"fmt"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// LimitARP makes the switch discard the ARP packets from a link of the box that exceed a rate, as ARP
// inspection does. It lasts as long as the lab.
func (b *Box) LimitARP(link string, perSecond uint32) error {
	const bridgePreroutingHook = 0 // Unlike the forward hook, it sees a broadcast only once.
	port := b.port(link)
	chain, rule := newAttributes(), newAttributes()
	chain.String(unix.NFTA_CHAIN_TABLE, filterName)
	chain.String(unix.NFTA_CHAIN_NAME, port)
	chain.String(unix.NFTA_CHAIN_TYPE, "filter")
	nest(chain, unix.NFTA_CHAIN_HOOK, func(hook *netlink.AttributeEncoder) {
		hook.Uint32(unix.NFTA_HOOK_HOOKNUM, bridgePreroutingHook)
		hook.Uint32(unix.NFTA_HOOK_PRIORITY, 0)
	})
	rule.String(unix.NFTA_RULE_TABLE, filterName)
	rule.String(unix.NFTA_RULE_CHAIN, port)
	nest(rule, unix.NFTA_RULE_EXPRESSIONS, func(list *netlink.AttributeEncoder) {
		match(list, unix.NFT_META_IIFNAME, []byte(port+"\x00"))
		match(list, unix.NFT_META_PROTOCOL, binary.BigEndian.AppendUint16(nil, unix.ETH_P_ARP))
		expression(list, "limit", func(e *netlink.AttributeEncoder) {
			e.Uint64(unix.NFTA_LIMIT_RATE, uint64(perSecond))
			e.Uint64(unix.NFTA_LIMIT_UNIT, 1)
			e.Uint32(unix.NFTA_LIMIT_BURST, perSecond)
			e.Uint32(unix.NFTA_LIMIT_FLAGS, unix.NFT_LIMIT_F_INV)
		})
		drop{}.encode(list)
	})
	f := b.lab.filter
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.commit([]nftRequest{{unix.NFT_MSG_NEWCHAIN, netlink.Create, chain}, {unix.NFT_MSG_NEWRULE, netlink.Create | netlink.Append, rule}})
	if err != nil {
		return fmt.Errorf("limit ARP on %s: %w", port, err)
	}
	return nil
}
