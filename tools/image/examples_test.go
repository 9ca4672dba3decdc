package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"
)

// The examples are read with Compose's own loader and Kubernetes's own types,
// which refuse more than podman does when it runs them in the virtual machine.
const examples = "../../packaging/container/"

var key = strings.Repeat("5a", 32)

// accepted runs `regent check` with only these variables.
func accepted(t *testing.T, verdict string, variables ...string) {
	t.Helper()
	check := exec.CommandContext(t.Context(), "../../bin/regent", "check")
	check.Env = append(variables, "REGENT_CONFIG_DIR="+t.TempDir())
	if out, err := check.CombinedOutput(); err != nil || !strings.Contains(string(out), verdict) || strings.Contains(string(out), "sets nothing") {
		t.Errorf("regent check, which make build builds: %v\n%s", err, out)
	}
}

func TestComposeFile(t *testing.T) {
	load := func(variables types.Mapping) (*types.Project, error) {
		details := types.ConfigDetails{ConfigFiles: []types.ConfigFile{{Filename: examples + "compose.yaml"}}, Environment: variables}
		return loader.LoadWithContext(t.Context(), details, func(o *loader.Options) { o.SetProjectName("regent", true) })
	}
	if _, err := load(types.Mapping{"REGENT_NODE": "a"}); err == nil {
		t.Error("it loads without a key")
	}
	project, err := load(types.Mapping{"REGENT_NODE": "b", "REGENT_KEY": key})
	must(t, err)
	service := project.Services["regent"]
	if service.NetworkMode != "host" || !slices.Equal(service.CapAdd, []string{"NET_ADMIN", "NET_RAW"}) || service.Image != repository+":latest" {
		t.Errorf("got %+v", service)
	}
	accepted(t, "b is a supervisor of edge-1, in pair mode", service.Environment.ToMapping().Values()...)
}

func TestStaticPod(t *testing.T) {
	text, err := os.ReadFile(examples + "static-pod.yaml")
	must(t, err)
	var pod corev1.Pod
	must(t, yaml.UnmarshalStrict(text, &pod))
	container := pod.Spec.Containers[0]
	if !pod.Spec.HostNetwork || container.Image != repository+":latest" || container.LivenessProbe.Exec.Command[0] != program {
		t.Errorf("got %+v", pod.Spec)
	}
	for _, mount := range container.VolumeMounts {
		// A static pod cannot use the API's objects, such as secrets.
		if !slices.ContainsFunc(pod.Spec.Volumes, func(v corev1.Volume) bool { return v.Name == mount.Name && v.HostPath != nil }) {
			t.Errorf("%s is no path of the host", mount.Name)
		}
	}
	keyFile := filepath.Join(t.TempDir(), "cluster.key")
	must(t, os.WriteFile(keyFile, []byte(key), 0o600))
	variables := []string{"REGENT_NODE=cp3", "REGENT_KEY_FILE=" + keyFile}
	for _, variable := range container.Env {
		variables = append(variables, variable.Name+"="+variable.Value)
	}
	accepted(t, "cp3 is a supervisor of kube-api, in quorum mode", variables...)
}
