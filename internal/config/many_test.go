package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestLimitsOfVirtualAddresses(t *testing.T) {
	for _, c := range []struct {
		most         int
		entry, fault string // entry takes two bytes
	}{
		{maxAddresses, `{address: 198.18.%d.%d/15, interface: a-long-name-012, label: "a-long:label-01", virtual_mac: "00:00:5e:00:01:33"}`, "at most 4096"},
		{maxIPv6Addresses, `{address: "2001:db8::%d:%d/64", interface: lo}`, "more than 512 IPv6 addresses"},
		{maxEntries, `{address: 198.18.%d.%d/15, interface: vlan%[1]d-%[2]d}`, "more than 256 interfaces"},
		{maxEntries, `{address: 198.18.%d.%d/15, interface: absent0, virtual_mac: "02:00:00:00:%02[1]x:%02[2]x"}`, "more than 256 virtual MACs"},
	} {
		file := func(n int) string {
			var text strings.Builder
			for i := 1; i <= n; i++ {
				fmt.Fprintf(&text, "  - "+c.entry+"\n", i/256, i%256)
			}
			return pair + "virtual_addresses:\n" + text.String()
		}
		b := newBox(t)
		if got := len(b.load("regent.yaml", file(c.most)).VirtualAddresses); got != c.most {
			t.Errorf("%d of %d addresses were read", got, c.most)
		}
		if got := b.lines(b.examine("regent.yaml", file(c.most+1)).Faults); !strings.Contains(got, c.fault) {
			t.Errorf("one too many gives %q, want %q", got, c.fault)
		}
	}
}
