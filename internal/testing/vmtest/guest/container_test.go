//go:build vmguest

package guest

import (
	"fmt"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

// containers runs the shipped examples with podman on box a. Their peer on b is
// a plain process. Only names, the port and the virtual address are changed,
// which regent.service's cluster has already.
func containers(t *testing.T) {
	if _, err := try("grep -q bullseye /etc/os-release"); err == nil {
		t.Skip("the image of Debian 11 has no podman")
	}
	// The guest's root is an initramfs, which can be neither pivoted nor overlaid.
	write(t, "/etc/containers/containers.conf", "[engine]\nno_pivot_root = true\nevents_logger = \"none\"\n[containers]\nlog_driver = \"k8s-file\"\n")
	write(t, "/etc/containers/storage.conf", "[storage]\ndriver = \"vfs\"\nrunroot = \"/run/containers/storage\"\ngraphroot = \"/var/lib/containers/storage\"\n")
	show(t, "podman --version; podman load -q -i /opt/vmtest/regent_1.0.1_amd64.docker.tar")
	key := sh(t, "podman run --rm --network none localhost/regent key new")
	t.Run("compose", func(t *testing.T) { composeFile(t, key) })
	t.Run("static pod", func(t *testing.T) { staticPod(t, key) })
}

const containerAddress = "192.0.2.130"

// startPeer runs the member b of a container's cluster until the test ends.
func startPeer(t *testing.T, key, cluster, settings string) {
	t.Helper()
	write(t, "/run/peer.yaml", fmt.Sprintf(`cluster: %s
node: b
port: 7590
state_dir: /var/lib/peer-%[1]s
socket: /run/peer/regent.sock
required: [bond0]
virtual_addresses: [{address: %s/24, interface: bond0}]
heartbeat: {interval: 250ms, timeout: 3s}
`, cluster, containerAddress)+settings)
	sh(t, "systemd-run -q --collect -u peer -p Type=notify -p NetworkNamespacePath=/run/netns/b -E REGENT_KEY="+key+" regent run --config /run/peer.yaml")
	t.Cleanup(func() { sh(t, "systemctl stop peer") })
}

// promoteContainer gives a the role, once it can be given.
func promoteContainer(t *testing.T) {
	t.Helper()
	until(t, "regent status --socket /run/peer/regent.sock | grep '^Active  *a,' || regent switchover a --socket /run/peer/regent.sock")
	awaitSoleHolder(t, "a", containerAddress)
}

func confined(t *testing.T, container string) {
	t.Helper()
	const netAdminAndRaw = "0000000000003000"
	contains(t, sh(t, "cat /proc/$(podman inspect -f '{{.State.Pid}}' "+container+")/status"),
		"CapEff:\t"+netAdminAndRaw, "CapBnd:\t"+netAdminAndRaw, "NoNewPrivs:\t1")
}

// composeAsPodman turns a Compose file into a shell command, and refuses a key that it
// would have to leave out. Debian 12's podman-compose cannot use the host's network.
func composeAsPodman(t *testing.T, text string) string {
	t.Helper()
	var file struct {
		Services map[string]struct {
			Image, Restart string
			Name           string   `yaml:"container_name"`
			Network        string   `yaml:"network_mode"`
			Drop           []string `yaml:"cap_drop"`
			Add            []string `yaml:"cap_add"`
			Security       []string `yaml:"security_opt"`
			ReadOnly       bool     `yaml:"read_only"`
			Grace          string   `yaml:"stop_grace_period"`
			Tmpfs, Volumes []string
			Environment    map[string]string
		}
		Volumes map[string]struct{}
	}
	decoder := yaml.NewDecoder(strings.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&file); err != nil {
		t.Fatal(err)
	}
	s := file.Services["regent"]
	// Unlike podman, Docker makes no /run or /tmp writable of its own accord.
	command := fmt.Sprintf("podman run -d --name %s --restart %s --network %s --read-only=%t --read-only-tmpfs=false --stop-timeout %s",
		s.Name, s.Restart, s.Network, s.ReadOnly, strings.TrimSuffix(s.Grace, "s"))
	for flag, values := range map[string][]string{"cap-drop": s.Drop, "cap-add": s.Add, "security-opt": s.Security, "tmpfs": s.Tmpfs, "volume": s.Volumes} {
		for _, value := range values {
			command += " --" + flag + " " + value
		}
	}
	for name, value := range s.Environment {
		command += ` -e "` + name + "=" + value + `"` // The shell expands ${NAME:?message} as Compose does.
	}
	return command + " " + s.Image
}

// awaitContainer waits for its agent, and fails at once if that has refused to start.
func awaitContainer(t *testing.T, name string) {
	t.Helper()
	until(t, "podman logs "+name+" 2>&1 | grep -v WARN | grep .")
	if log := sh(t, "podman logs "+name); !strings.Contains(log, " INFO ") {
		t.Fatalf("the agent did not start:\n%s", log)
	}
}

func composeFile(t *testing.T, key string) {
	command := composeAsPodman(t, strings.NewReplacer("eth0", "bond0", "192.0.2.100", containerAddress, "environment:\n",
		"environment:\n      REGENT_PORT: '7590'\n      REGENT_HEARTBEAT_INTERVAL: 250ms\n      REGENT_HEARTBEAT_TIMEOUT: 3s\n",
	).Replace(sh(t, "cat /usr/share/regent/compose.yaml")))
	startPeer(t, key, "edge-1", `supervisors:
  - {name: a, id: 1, addresses: [198.51.100.1, 192.0.2.1]}
  - {name: b, id: 2, addresses: [198.51.100.2, 192.0.2.2]}
`)
	defer func() { show(t, "podman logs --tail 20 regent; podman rm -f regent") }()
	sh(t, "REGENT_NODE=a REGENT_KEY="+key+"; "+command)
	awaitContainer(t, "regent")
	promoteContainer(t)
	confined(t, "regent")
	show(t, "podman exec regent regent status; podman healthcheck run regent")

	sh(t, "podman stop regent")
	awaitSoleHolder(t, "b", containerAddress)
	equal(t, "the container's exit status", sh(t, "podman inspect -f '{{.State.ExitCode}}' regent"), "0")
	contains(t, sh(t, "podman logs regent"), "a hands over to b")

	// An agent that hangs fails the health check.
	sh(t, "podman start regent")
	promoteContainer(t)
	agent := sh(t, "pgrep -P $(podman inspect -f '{{.State.Pid}}' regent)")
	sh(t, "kill -STOP "+agent)
	refused(t, "podman healthcheck run regent")
	awaitSoleHolder(t, "b", containerAddress)
	sh(t, "kill -CONT "+agent)

	// Nothing is left to remove the address, so it has to expire.
	promoteContainer(t)
	sh(t, "podman kill regent")
	awaitSoleHolder(t, "b", containerAddress)
}

// staticPod has the third node absent, and a listener on a in place of the API server.
func staticPod(t *testing.T, key string) {
	sh(t, "umask 077; echo "+key+" >/run/pod.key; mkdir /run/pod-state /run/pod-socket")
	write(t, "/run/pod.yaml", strings.NewReplacer("eth0", "bond0", "192.0.2.100", containerAddress, "cp1", "a", "cp2", "b",
		"{path: /etc/regent/cluster.key", "{path: /run/pod.key", "{path: /var/lib/regent", "{path: /run/pod-state", "{path: /run/regent", "{path: /run/pod-socket",
		"env:\n", `env:
        - {name: REGENT_NODE, value: a}
        - {name: REGENT_PORT, value: "7590"}
        - {name: REGENT_HEARTBEAT_INTERVAL, value: 250ms}
        - {name: REGENT_HEARTBEAT_TIMEOUT, value: 3s}
`).Replace(sh(t, "cat /usr/share/regent/static-pod.yaml")))
	sh(t, "systemd-run -q --collect -u apiserver systemd-socket-activate -a -l 127.0.0.1:6443 /bin/true")
	startPeer(t, key, "kube-api", `supervisors:
  - {name: a, id: 3, addresses: [192.0.2.1]}
  - {name: b, id: 2, addresses: [192.0.2.2]}
  - {name: cp3, id: 1, addresses: [192.0.2.3]}
checks: [{name: kube-apiserver, command: [/bin/true]}]
`)
	defer func() { show(t, "podman logs --tail 20 regent-regent; podman pod rm -f regent") }()
	sh(t, "podman kube play /run/pod.yaml")
	awaitContainer(t, "regent-regent")
	promoteContainer(t)
	confined(t, "regent-regent")
	// This podman would run the liveness probe through a shell, which a kubelet does not.
	show(t, "podman exec regent-regent /usr/bin/regent status --timeout 3s; test -S /run/pod-socket/regent.sock")

	sh(t, "systemctl stop apiserver")
	awaitSoleHolder(t, "b", containerAddress)
}
