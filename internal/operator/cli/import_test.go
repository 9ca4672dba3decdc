package cli

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

const (
	importPair = "import keepalived k.conf --supervisor left=198.51.100.1 --supervisor right=198.51.100.2 --output ."

	oneInstance = `vrrp_instance web {
    state MASTER
    interface absent0
    virtual_router_id 51
    priorty 150
    authentication {
        auth_pass hunter2
    }
    virtual_ipaddress {
        203.0.113.100/24
    }
    track_interface {
        absent1 weight -60
    }
    notify_master "/absent/script up"
}
`
	aBalancer = "virtual_server 203.0.113.100 80 {\n    lb_algo rr\n}\n"
)

func besideKeepalivedConf(t *testing.T, content string) {
	t.Chdir(t.TempDir())
	lab.Must(t, os.WriteFile("k.conf", []byte(content), 0o600))
}

func TestImportWritesWhatCheckAccepts(t *testing.T) {
	besideKeepalivedConf(t, oneInstance+strings.NewReplacer("web", "mail", ".100", ".101").Replace(oneInstance))
	regent(t, importPair).expect(t, exitDone, "regent@web regent@mail")
	expectFiles(t, "cluster.key", "k.conf", "mail.yaml", "web.yaml")
	regent(t, "check web.yaml mail.yaml").expect(t, exitDone, "left is a supervisor of web", "left is a supervisor of mail")
}

func TestImportIntoTheConfigDirIsCopiedOnlyToTheOthers(t *testing.T) {
	besideKeepalivedConf(t, oneInstance)
	dir := t.TempDir()
	t.Setenv("REGENT_CONFIG_DIR", dir)
	regent(t, strings.TrimSuffix(importPair, ".")+dir).expect(t, exitDone, "this one key to "+dir+" on the other boxes")
}

func TestImportReport(t *testing.T) {
	besideKeepalivedConf(t, oneInstance+aBalancer+"\x1b[2J\n")
	got := regent(t, importPair).expect(t, exitFailed)
	for _, passage := range []string{
		"Not needed\n  - k.conf:2: state MASTER ->", "k.conf:7: auth_pass (hidden) ->", "k.conf:15: notify_master \"/absent/script up\" -> hooks.on_active",
		"Ignored by keepalived itself\n  - k.conf:5: priorty 150", `k.conf:20: \x1b[2J`, "Behaves differently\n  - k.conf:13:",
		"Needs a person\n  - k.conf:17:", "Assumed\n  - k.conf is left's file", "cp /etc/regent/keepalived-lvs.conf",
	} {
		if !strings.Contains(got.stdout, passage) {
			t.Errorf("%q is not in:\n%s", passage, got.stdout)
		}
	}
	info, err := os.Stat("keepalived-lvs.conf")
	if lab.Must(t, err); info.Mode() != 0o600 {
		t.Errorf("keepalived's file has the mode %s", info.Mode())
	}

	var parsed importReport
	lab.Must(t, json.Unmarshal([]byte(regent(t, importPair+"/new --json").expect(t, exitFailed).stdout), &parsed))
	if len(parsed.Files) != 3 || parsed.Clusters[0].Port != 17510 || parsed.Settings[4].Line != 5 || parsed.Settings[4].Fate != "ignored_by_keepalived" {
		t.Errorf("%+v", parsed)
	}
}

func TestImportWritesAllOrNothing(t *testing.T) {
	for _, c := range []struct{ content, line, want string }{
		{oneInstance, "import keepalived k.conf -o out", "--supervisor a=OWN_ADDRESS --supervisor b=PEER_ADDRESS"},
		{oneInstance, "import keepalived k.conf", "--output"},
		{oneInstance, "import keepalived -o out", "name keepalived's file"},
		{oneInstance, "import keepalived gone.conf -o out", "gone.conf: no such file"},
		{oneInstance, importPair + " --supervisor third=198.51.100.1", "--supervisor: duplicate address"},
		{oneInstance, importPair + " --supervisor ..=198.51.100.3", "no host name"},
		{oneInstance, importPair + "/k.conf", "not a directory"},
		{aBalancer, importPair, "only a load balancer"},
		{"include k.conf", importPair, "k.conf:1: the includes loop"},
	} {
		besideKeepalivedConf(t, c.content)
		regent(t, c.line).expect(t, exitUsage, c.want)
		expectFiles(t, "k.conf")
	}
	besideKeepalivedConf(t, oneInstance)
	lab.Must(t, os.Symlink("elsewhere", "cluster.key"))
	regent(t, importPair).expect(t, exitUsage, "cluster.key exists")
	expectFiles(t, "cluster.key", "k.conf")
}
