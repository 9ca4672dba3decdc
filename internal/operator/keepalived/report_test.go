package keepalived

import (
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/internal/operator/keepalived/report"
)

func TestABlockIsCarriedOverWithItsLines(t *testing.T) {
	o := imported(t, pair, lines("global_defs {; router_id x; }; ")+web("track_interface {; eth1; }"))
	o.judged("track_interface", report.Carried, "see its lines")
	o.judged("global_defs", report.NotNeeded, "see its lines")
}

func TestOneRouterOfAGroupPicksItsPort(t *testing.T) {
	o := imported(t, pair, lines("vrrp_sync_group both {; group {; db; web; }; }; ")+
		instance("db", 52, "virtual_ipaddress {; 192.0.2.101/24; }")+web(""))
	o.judged("virtual_router_id 51", report.Carried, "picks the cluster's port, 17510")
	o.judged("virtual_router_id 52", report.NotNeeded, "17510, which id 51 picks")
}

func TestTheReportSaysWhichBoxALetterNames(t *testing.T) {
	o := imported(t, nil, web("unicast_src_ip 192.0.2.2; unicast_peer {; 192.0.2.1; }"))
	if !slices.ContainsFunc(o.Assumed, func(s string) bool { return strings.HasPrefix(s, "192.0.2.1 is called a, and 192.0.2.2 is called b.") }) {
		t.Errorf("the letters are not explained in %q", o.Assumed)
	}
}
