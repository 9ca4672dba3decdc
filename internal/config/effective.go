package config

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// MarshalJSON returns the effective configuration under the file's keys, with
// the defaults filled in and no key material. It loads again as a .json file.
func (c Config) MarshalJSON() ([]byte, error) {
	return object{
		{"cluster", c.Cluster}, {"node", c.Node}, {"key_file", c.KeyFile},
		{"state_dir", c.StateDir}, {"socket", c.Socket}, {"port", c.Port},
		{"supervisors", objects(c.Supervisors)}, {"witnesses", objects(c.Witnesses)},
		{"required", objects(c.Required)},
		{"probes", object{{"interval", c.Probes.Interval}, {"fall", c.Probes.Fall}}},
		{"checks", objects(c.Checks)},
		{"virtual_addresses", objects(c.VirtualAddresses)},
		{"routes", routeObjects(c.Routes)},
		{"announce", object{{"refresh", c.Announce.Refresh}}},
		{"resources", objects(c.Resources)},
		{"units", append([]string{}, c.Units...)},
		{"hooks", object{
			{"before_active", c.Hooks.BeforeActive}, {"on_active", c.Hooks.OnActive}, {"on_standby", c.Hooks.OnStandby},
			{"after_standby", c.Hooks.AfterStandby}, {"on_fault", c.Hooks.OnFault}, {"as_root", c.Hooks.AsRoot},
			{"on_change", c.Hooks.OnChange}, {"timeout", c.Hooks.Timeout},
		}},
		{"damping", object{{"up_hold", c.Damping.UpHold}, {"up_stable", c.Damping.UpStable}}},
		{"heartbeat", object{{"interval", c.Heartbeat.Interval}, {"timeout", c.Heartbeat.Timeout}, {"box_timeout", c.Heartbeat.BoxTimeout}}},
		{"election", object{
			{"settle", c.Election.Settle}, {"immunity", c.Election.Immunity},
			{"boot_wait", c.Election.BootWait}, {"preempt_after", c.Election.PreemptAfter},
		}},
		{"features", object{
			{"interface_election", c.Features.InterfaceElection},
			{"auto_failover", c.Features.AutoFailover}, {"preempt", c.Features.Preempt},
		}},
		{"takeover", object{
			{"address_check", c.Takeover.AddressCheck}, {"ignore_macs", texts(c.Takeover.IgnoreMACs)},
			{"confirm", c.Takeover.Confirm}, {"fence", c.Takeover.Fence},
			{"stop_within", c.Takeover.StopWithin}, {"on_failed_stop", c.Takeover.OnFailedStop},
		}},
		{"watchdog", object{{"device", c.Watchdog.Device}}},
		{"freshness", object{{"file", c.Freshness.File}, {"max_lag", lag(c.Freshness.MaxLag)}, {"catch_up", c.Freshness.CatchUp}}},
		{"fleet", object{{"key_file", c.Fleet.KeyFile}}},
		{"http", object{{"listen", c.HTTP.Listen}}},
		{"log", object{{"level", strings.ToLower(c.Log.Level.String())}, {"format", c.Log.Format}}},
	}.MarshalJSON()
}

// object is a JSON object that keeps its order, leaves out what is not set,
// and writes durations as the file does.
type object []property

type property struct {
	name  string
	value any // whatever encoding/json takes
}

func (o object) MarshalJSON() ([]byte, error) {
	var properties []string
	for _, p := range o {
		if d, ok := p.value.(time.Duration); ok {
			p.value = durationText(d)
		}
		var encoded strings.Builder
		encoder := json.NewEncoder(&encoded)
		encoder.SetEscapeHTML(false) // commands hold > and &
		if err := encoder.Encode(p.value); err != nil {
			return nil, err
		}
		if text := strings.TrimSpace(encoded.String()); text != `""` && text != "null" {
			properties = append(properties, strconv.Quote(p.name)+":"+text)
		}
	}
	return []byte("{" + strings.Join(properties, ",") + "}"), nil
}

func objects[T interface{ object() object }](entries []T) []object {
	all := make([]object, len(entries))
	for i, entry := range entries {
		all[i] = entry.object()
	}
	return all
}

func texts[T fmt.Stringer](values []T) (all []string) {
	for _, v := range values {
		all = append(all, v.String())
	}
	return all
}

func (m Member) object() object {
	if m.ID == 0 {
		return object{{"name", m.Name}, {"addresses", m.Addresses}}
	}
	o := object{{"name", m.Name}, {"id", m.ID}, {"addresses", m.Addresses}, {"allowed", m.Allowed}}
	if m.Fence != nil {
		o = append(o, property{"fence", m.Fence.object()})
	}
	return o
}

func (g Group) object() object {
	if g.NodesPercent > 0 {
		return object{{"name", g.Name}, {"nodes", fmt.Sprintf("%d%%", g.NodesPercent)}}
	}
	return object{{"name", g.Name}, {"interfaces", g.Interfaces}, {"min_up", g.MinUp}, {"probe", texts(g.Probes)}}
}

func (k Check) object() object {
	return object{
		{"name", k.Name}, {"command", k.Command}, {"http", k.HTTP}, {"tcp", k.TCP}, {"unit", k.Unit}, {"process", k.Process},
		{"interval", k.Interval}, {"timeout", k.Timeout}, {"fall", k.Fall}, {"rise", k.Rise}, {"active_only", k.ActiveOnly},
		{"as_root", k.AsRoot},
	}
}

func (a VirtualAddress) object() object {
	return object{{"address", a.Prefix}, {"interface", a.Interface}, {"label", a.Label}, {"virtual_mac", a.VirtualMAC.String()}}
}

// lag is freshness.max_lag as the file gives it: a number, or a word.
type lag uint64

func (l lag) String() string {
	if uint64(l) == Unlimited {
		return "unlimited"
	}
	return strconv.FormatUint(uint64(l), 10)
}

func (l lag) MarshalJSON() ([]byte, error) {
	if uint64(l) == Unlimited {
		return json.Marshal(l.String())
	}
	return json.Marshal(uint64(l))
}

// durationText writes five minutes as "5m", not "5m0s".
func durationText(d time.Duration) string {
	text := d.String()
	switch {
	case d == Forever:
		return "forever"
	case d != 0 && d%time.Hour == 0:
		return strings.TrimSuffix(text, "0m0s")
	case d != 0 && d%time.Minute == 0:
		return strings.TrimSuffix(text, "0s")
	}
	return text
}
