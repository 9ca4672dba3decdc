package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"sync"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

const (
	filterName = "lab"
	// From linux/netfilter_bridge.h and linux/netfilter.h.
	bridgeForwardHook = 2
	verdictDrop       = 0
)

// drop is a kind of frame that the switch discards without a word. Ports are matched by the start
// of their names, and a zero field matches everything.
type drop struct {
	from, to string
	protocol uint8
}

// filter is an nftables chain on the switch's forwarding path. The boxes cannot see it, and each
// change to it takes effect at one instant.
type filter struct {
	conn *netlink.Conn

	mu    sync.Mutex
	drops map[drop]bool
}

func newFilter(in *Namespace) (*filter, error) {
	f := &filter{drops: map[drop]bool{}}
	err := in.Do(func() (err error) {
		f.conn, err = netlink.Dial(unix.NETLINK_NETFILTER, nil)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("the lab needs a kernel with nftables: %w", err)
	}
	table, chain := newAttributes(), newAttributes()
	table.String(unix.NFTA_TABLE_NAME, filterName)
	chain.String(unix.NFTA_CHAIN_TABLE, filterName)
	chain.String(unix.NFTA_CHAIN_NAME, filterName)
	chain.String(unix.NFTA_CHAIN_TYPE, "filter")
	nest(chain, unix.NFTA_CHAIN_HOOK, func(hook *netlink.AttributeEncoder) {
		hook.Uint32(unix.NFTA_HOOK_HOOKNUM, bridgeForwardHook)
		hook.Uint32(unix.NFTA_HOOK_PRIORITY, 0)
	})
	err = f.commit([]nftRequest{{unix.NFT_MSG_NEWTABLE, netlink.Create, table}, {unix.NFT_MSG_NEWCHAIN, netlink.Create, chain}})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("the lab needs a kernel with nftables for bridges: %w", err), f.conn.Close())
	}
	return f, nil
}

func (f *filter) add(drops ...drop) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, d := range drops {
		f.drops[d] = true
	}
	return f.load()
}

func (f *filter) remove(which func(drop) bool) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.drops, func(d drop, _ bool) bool { return which(d) })
	return f.load()
}

// load replaces the chain's rules.
func (f *filter) load() error {
	requests := []nftRequest{{unix.NFT_MSG_DELRULE, 0, inChain()}}
	for d := range f.drops {
		rule := inChain()
		nest(rule, unix.NFTA_RULE_EXPRESSIONS, d.encode)
		requests = append(requests, nftRequest{unix.NFT_MSG_NEWRULE, netlink.Create | netlink.Append, rule})
	}
	if err := f.commit(requests); err != nil {
		return fmt.Errorf("change the switch's filter: %w", err)
	}
	return nil
}

type nftRequest struct {
	kind       netlink.HeaderType
	flags      netlink.HeaderFlags
	attributes *netlink.AttributeEncoder
}

// commit sends one transaction. The kernel answers the first request that fails, or else the last.
func (f *filter) commit(requests []nftRequest) error {
	bracket := func(kind netlink.HeaderType) netlink.Message {
		return netlink.Message{
			Header: netlink.Header{Type: kind, Flags: netlink.Request},
			Data:   []byte{unix.AF_UNSPEC, unix.NFNETLINK_V0, 0, unix.NFNL_SUBSYS_NFTABLES},
		}
	}
	batch := []netlink.Message{bracket(unix.NFNL_MSG_BATCH_BEGIN)}
	for _, r := range requests {
		attributes, err := r.attributes.Encode()
		if err != nil {
			return err
		}
		batch = append(batch, netlink.Message{
			Header: netlink.Header{Type: unix.NFNL_SUBSYS_NFTABLES<<8 | r.kind, Flags: netlink.Request | r.flags},
			Data:   append([]byte{unix.NFPROTO_BRIDGE, unix.NFNETLINK_V0, 0, 0}, attributes...),
		})
	}
	batch[len(batch)-1].Header.Flags |= netlink.Acknowledge
	if _, err := f.conn.SendMessages(append(batch, bracket(unix.NFNL_MSG_BATCH_END))); err != nil {
		return err
	}
	_, err := f.conn.Receive()
	return err
}

func (d drop) encode(list *netlink.AttributeEncoder) {
	if d.from != "" {
		match(list, unix.NFT_META_IIFNAME, []byte(d.from))
	}
	if d.to != "" {
		match(list, unix.NFT_META_OIFNAME, []byte(d.to))
	}
	if d.protocol != 0 {
		match(list, unix.NFT_META_L4PROTO, []byte{d.protocol})
	}
	expression(list, "immediate", func(e *netlink.AttributeEncoder) {
		e.Uint32(unix.NFTA_IMMEDIATE_DREG, unix.NFT_REG_VERDICT)
		nest(e, unix.NFTA_IMMEDIATE_DATA, func(data *netlink.AttributeEncoder) {
			nest(data, unix.NFTA_DATA_VERDICT, func(v *netlink.AttributeEncoder) { v.Uint32(unix.NFTA_VERDICT_CODE, verdictDrop) })
		})
	})
}

// match lets a rule go on only if a property of the frame starts with the given bytes.
func match(list *netlink.AttributeEncoder, property uint32, start []byte) {
	expression(list, "meta", func(e *netlink.AttributeEncoder) {
		e.Uint32(unix.NFTA_META_KEY, property)
		e.Uint32(unix.NFTA_META_DREG, unix.NFT_REG_1)
	})
	expression(list, "cmp", func(e *netlink.AttributeEncoder) {
		e.Uint32(unix.NFTA_CMP_SREG, unix.NFT_REG_1)
		e.Uint32(unix.NFTA_CMP_OP, unix.NFT_CMP_EQ)
		nest(e, unix.NFTA_CMP_DATA, func(data *netlink.AttributeEncoder) { data.Bytes(unix.NFTA_DATA_VALUE, start) })
	})
}

func expression(list *netlink.AttributeEncoder, name string, fill func(*netlink.AttributeEncoder)) {
	nest(list, unix.NFTA_LIST_ELEM, func(e *netlink.AttributeEncoder) {
		e.String(unix.NFTA_EXPR_NAME, name)
		nest(e, unix.NFTA_EXPR_DATA, fill)
	})
}

func newAttributes() *netlink.AttributeEncoder {
	e := netlink.NewAttributeEncoder()
	e.ByteOrder = binary.BigEndian
	return e
}

func inChain() *netlink.AttributeEncoder {
	e := newAttributes()
	e.String(unix.NFTA_RULE_TABLE, filterName)
	e.String(unix.NFTA_RULE_CHAIN, filterName)
	return e
}

func nest(e *netlink.AttributeEncoder, kind uint16, fill func(*netlink.AttributeEncoder)) {
	e.Nested(kind, func(inner *netlink.AttributeEncoder) error {
		fill(inner)
		return nil
	})
}
