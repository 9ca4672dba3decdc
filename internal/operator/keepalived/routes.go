package keepalived

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/operator/keepalived/vrrp"
	"github.com/regent/regent/internal/sys/lazy"
)

var (
	// routeKeys maps the options of a route to regent's keys.
	routeKeys = map[string]string{
		"via": "via", "gw": "via", "dev": "interface", "oif": "interface", "src": "source", "table": "table",
		"metric": "metric", "priority": "metric", "preference": "metric", "scope": "scope", "mtu": "mtu",
	}
	routeKeyOrder = strings.Fields("to type via interface source metric table scope onlink mtu")
	routeTypes    = strings.Fields("blackhole unreachable prohibit")
	// routeTuning are options with one value that do not change where packets go.
	routeTuning = strings.Fields(`protocol proto expires hoplimit advmss rtt rttvar reordering window cwnd ssthresh realms
		rto_min initcwnd initrwnd features quickack congctl pref ttl-propagate fastopen_no_cookie`)
	// routeFiller are words that ask for nothing that regent could do otherwise.
	routeFiller = strings.Fields("to unicast inet inet6 add prepend append lock")
)

// A route is an entry of virtual_routes, by regent's keys.
type route struct {
	values       map[string]string
	six          bool
	untracked    bool
	dropped      []string // the tuning that is lost
	otherGateway string
	stop         string // the word from which on nothing could be carried over
}

func parseRoute(words []string) route {
	r := route{values: map[string]string{}, six: slices.Contains(words, "inet6") || slices.Contains(words, "default6")}
	words = slices.DeleteFunc(slices.Clone(words), func(word string) bool { return slices.Contains(routeFiller, word) })
	for i := 0; i < len(words) && r.stop == ""; i++ {
		word, hasValue := words[i], i+1 < len(words)
		to, isDestination := destination(word, r.six)
		switch key := routeKeys[word]; {
		case key != "" && hasValue:
			i++
			r.values[key] = words[i]
		case slices.Contains(routeTuning, word) && hasValue:
			i++
			r.dropped = append(r.dropped, word+" "+words[i])
		case slices.Contains(routeTypes, word):
			r.values["type"] = word
		case word == "onlink":
			r.values[word] = "true"
		case word == "no_track":
			r.untracked = true
		case isDestination:
			r.values["to"] = to
		case word == "or" && hasValue:
			i++
			r.otherGateway = words[i]
		default:
			r.stop = word
		}
	}
	return r
}

// destination reads a network. The kernel would refuse one with host bits, so they are cleared.
func destination(word string, six bool) (string, bool) {
	if slices.Contains([]string{"default", "default6", "any", "all"}, word) {
		if six {
			return "::/0", true
		}
		return "default", true
	}
	if prefix, err := netip.ParsePrefix(word); err == nil {
		return prefix.Masked().String(), true
	}
	_, err := netip.ParseAddr(word)
	return word, err == nil
}

func (t translation) routes(v *vrrp.Instance) {
	for _, s := range v.Routes {
		r := parseRoute(s.Words)
		switch {
		case conf.Unfilled(s.Raw):
			t.note(s, report.NeedsPerson, vrrp.Unfilled)
		case r.stop != "":
			t.note(s, report.NeedsPerson, "it is left out, since regent's routes have no %s; add and remove it in hooks", r.stop)
		default:
			t.route(s, r)
		}
	}
}

func (t translation) route(s *conf.Statement, r route) {
	if name, given := r.values["interface"]; given {
		if r.values["interface"] = t.link(name, s); !r.untracked {
			t.require(r.values["interface"], s)
		}
	}
	if other := t.claim(t.cluster, "route "+r.values["to"]+" "+r.values["table"]+" "+r.values["metric"]); other != nil {
		t.note(s, report.NeedsPerson, "it is left out, since cluster %s has a route to the same place; give the two different metrics", other.name)
		return
	}
	var fields []field
	for _, key := range routeKeyOrder {
		if value, given := r.values[key]; given {
			fields = append(fields, field{key: key, value: value, bare: key == "onlink" || number().MatchString(value), optional: key == "scope" || key == "mtu"})
		}
	}
	if fields == nil {
		t.note(s, report.Ignored, "it names no destination")
		return
	}
	t.draft.add(routeList, s, fields...)
	t.note(s, report.Carried, "routes")
	if r.dropped != nil {
		t.note(s, report.Differs, "the route is imported without %s", strings.Join(r.dropped, ", "))
	}
	if r.otherGateway != "" {
		t.note(s, report.NeedsPerson, "regent's routes have one gateway, so %s is not used; add it as a second route with a higher metric", r.otherGateway)
	}
}

var number = lazy.Regexp(`^\d+$`)
