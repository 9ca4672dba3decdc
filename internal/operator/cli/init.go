package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/config/textfile"
	"github.com/regent/regent/internal/sys/text"
)

// initFlags are the flags of init that need more work to become a config.Draft.
type initFlags struct {
	draft                             config.Draft
	supervisors, witnesses, addresses []string
	fleet, instance                   bool
	json                              *bool
}

func newInitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write a first configuration and a cluster key",
		Long: `Init writes the configuration of a new cluster and, beside it, a fresh cluster
key. Run it on one box, and copy both files to the others. It overwrites
nothing: if one of its files exists, it writes none.

Supervisors get the ids 1, 2, ... in the order given, so the last wins a tie.

With --instance the cluster is one of several roles of its boxes. Its files are
then NAME.yaml and NAME.key, for regent@NAME.service, and it gets a port that no
other role on this box has.`,
		Example: `  regent init --cluster edge-1 \
    --supervisor a=198.51.100.1,192.0.2.1 --supervisor b=198.51.100.2,192.0.2.2 \
    --link bond0 --address 192.0.2.100/24`,
		Args: arguments(0, 0),
	}
	given := initFlags{json: addJSONFlag(cmd)}
	path, flags := addConfigFlag(cmd), cmd.Flags()
	flags.StringVar(&given.draft.Cluster, "cluster", "regent", "the cluster's `name`")
	flags.BoolVar(&given.instance, "instance", false, "write NAME.yaml for regent@NAME.service, beside this box's other roles")
	flags.StringArrayVar(&given.supervisors, "supervisor", nil, "a supervisor as `NAME=ADDRESS[,ADDRESS]`, one address for each heartbeat path; repeat it")
	flags.StringArrayVar(&given.witnesses, "witness", nil, "a witness as `NAME=ADDRESS[,ADDRESS]`, for quorum mode")
	flags.StringSliceVar(&given.draft.Links, "link", nil, "an `interface` that the active needs; repeat it")
	flags.StringSliceVar(&given.addresses, "address", nil, "a virtual address as `ADDRESS/LENGTH[@INTERFACE]`; the interface may be left out with one --link")
	flags.BoolVar(&given.fleet, "fleet", false, "also write a key and a configuration for managed nodes")
	flags.StringVar(&given.draft.Node, "node", "", "this box's `name` (default: found by host name or address)")
	flags.StringVar(&given.draft.KeyFile, "key-file", "", "the cluster key's `file` (default: cluster.key beside the configuration)")
	flags.StringVar(&given.draft.StateDir, "state-dir", "", "the `directory` for the agent's state (default "+config.DefaultStateDir+")")
	flags.StringVar(&given.draft.Socket, "socket", "", "the `path` of the agent's socket (default "+config.DefaultSocket+")")
	flags.StringVar(&given.draft.Port, "port", "", fmt.Sprintf("the cluster's port `number` (default %d)", config.DefaultPort))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return runInit(cmd, *path, given) }
	return cmd
}

func runInit(cmd *cobra.Command, path string, given initFlags) error {
	path, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	instance := config.MainInstance
	if given.instance {
		if instance, err = config.ParseInstance(given.draft.Cluster); err != nil || instance == config.MainInstance {
			return usagef("--instance: %w", cmp.Or(err, errors.New("name the role with --cluster")))
		}
		if !cmd.Flags().Changed("config") {
			path = filepath.Join(filepath.Dir(path), filepath.Base(instance.Path()))
		}
		given.draft.Port = cmp.Or(given.draft.Port, strconv.Itoa(int(config.FreePort(filepath.Dir(path)))))
	}
	draft, err := given.complete(filepath.Dir(path), instance)
	if err != nil {
		return err
	}
	// Without a node line, the very same file serves every box.
	found, byHostname := draft.ThisBox()
	if draft.Node == "" && !byHostname {
		draft.Node = cmp.Or(found, draft.Supervisors[0].Name)
	}
	report := draft.Examine(path)
	faultsOfInitFlags(report.Faults)
	if report.Faults != nil {
		return report.Faults
	}
	files := initFiles(path, draft, report.Config.Cluster, instance)
	if err := createAll(files, "--config"); err != nil {
		return err
	}
	if err := printFindings(cmd.ErrOrStderr(), report); err != nil {
		return err
	}
	if *given.json {
		written := textsOf(files, func(f initFile) string { return f.path })
		return printJSON(cmd.OutOrStdout(), map[string][]string{"files": written})
	}
	_, err = io.WriteString(cmd.OutOrStdout(), initSteps(files, draft, report.Config, instance))
	return err
}

// complete returns the draft that the flags describe, with its keys in dir.
func (f initFlags) complete(dir string, instance config.Instance) (d config.Draft, err error) {
	d = f.draft
	if len(f.supervisors) == 0 {
		return d, usagef("name the supervisors, as in --supervisor a=192.0.2.1 --supervisor b=192.0.2.2")
	}
	if d.Supervisors, err = draftMembers("--supervisor", f.supervisors); err != nil {
		return d, err
	}
	if d.Witnesses, err = draftMembers("--witness", f.witnesses); err != nil {
		return d, err
	}
	for _, address := range f.addresses {
		prefix, link, named := strings.Cut(address, "@")
		if !named && len(d.Links) != 1 {
			return d, usagef("--address %q: which interface is to carry it? Write ADDRESS/LENGTH@INTERFACE", address)
		}
		if !named {
			link = d.Links[0]
		}
		d.Addresses = append(d.Addresses, config.DraftAddress{Prefix: prefix, Interface: link})
	}
	d.KeyFile = cmp.Or(d.KeyFile, filepath.Join(dir, cmp.Or(string(instance), "cluster")+".key"))
	if f.fleet {
		d.NodeKeyFile = filepath.Join(dir, fileOf(instance, "node.key"))
	}
	// In the file, a relative path would start at the file instead of here.
	for _, path := range []*string{&d.KeyFile, &d.StateDir, &d.Socket} {
		if *path != "" && err == nil {
			*path, err = filepath.Abs(*path)
		}
	}
	return d, err
}

func draftMembers(flag string, given []string) ([]config.DraftMember, error) {
	var members []config.DraftMember
	for _, member := range given {
		name, addresses, ok := strings.Cut(member, "=")
		if !ok {
			return nil, usagef("%s %q: write NAME=ADDRESS, as in a=192.0.2.1", flag, member)
		}
		members = append(members, config.DraftMember{Name: name, Addresses: strings.Split(addresses, ",")})
	}
	return members, nil
}

// faultsOfInitFlags points faults at the flags, as their file is never written.
func faultsOfInitFlags(faults config.Faults) {
	flags := map[string]string{
		"supervisors": "--supervisor", "witnesses": "--witness", "required": "--link", "virtual_addresses": "--address",
		"key_file": "--key-file", "state_dir": "--state-dir", "fleet.key_file": "--fleet", "": "--config",
	}
	for i, f := range faults {
		setting, _, _ := strings.Cut(f.Key, "[")
		faults[i] = config.Fault{File: cmp.Or(flags[setting], "--"+setting), Problem: f.Problem, Mend: f.Mend}
	}
}

// initFile is a file that init or import writes.
type initFile struct {
	path, what, content string
	secret              bool // a key, which goes to the agent's user
	private             bool // for its writer alone
}

// managedNodeFile is the name of the managed nodes' configuration on the box
// that init ran on.
const managedNodeFile = "managed-node.yaml"

// fileOf keeps the files of several roles apart.
func fileOf(instance config.Instance, name string) string {
	return either(instance == config.MainInstance, name, string(instance)+"-"+name)
}

func initFiles(path string, d config.Draft, cluster string, instance config.Instance) []initFile {
	key := keys.Generate()
	files := []initFile{
		{path: path, what: "the configuration", content: d.YAML()},
		{path: d.KeyFile, what: "the cluster key; keep it secret", content: key.Line(), secret: true},
	}
	if d.NodeKeyFile == "" {
		return files
	}
	return append(files,
		initFile{path: filepath.Join(filepath.Dir(path), fileOf(instance, managedNodeFile)), what: "the managed nodes' configuration", content: d.ForManagedNodes().YAML()},
		initFile{path: d.NodeKeyFile, what: "the managed nodes' key", content: keys.NodeKeyFor(key, cluster).Line(), secret: true},
	)
}

// createAll writes all the files or leaves none. The flag is the one that moves them.
func createAll(files []initFile, flag string) error {
	for i, file := range files {
		err := file.create()
		switch {
		case err == nil:
			continue
		case errors.Is(err, fs.ErrExist):
			err = fmt.Errorf("%s exists, and init overwrites nothing; move it away, or name another directory with %s", file.path, flag)
		case errors.Is(err, fs.ErrPermission):
			err = fmt.Errorf("%w; run as root, or name another directory with %s", err, flag)
		}
		for _, written := range files[:i] {
			err = errors.Join(err, os.Remove(written.path))
		}
		return err
	}
	return nil
}

func (f initFile) create() error {
	if err := os.MkdirAll(filepath.Dir(f.path), 0o755); err != nil {
		return err
	}
	if f.secret {
		return keys.Create(f.path, f.content)
	}
	if f.private {
		return textfile.Create(f.path, f.content, func(*os.File) error { return nil })
	}
	// Whatever root's umask, the agent's user must be able to read it.
	return textfile.Create(f.path, f.content, func(file *os.File) error { return file.Chmod(0o644) })
}

func initSteps(files []initFile, d config.Draft, c *config.Config, instance config.Instance) string {
	var out strings.Builder
	say := func(format string, args ...any) { out.WriteString(text.Safe(fmt.Sprintf(format, args...)) + "\n") }
	for _, file := range files {
		say("Wrote %s (%s)", file.path, file.what)
	}
	word := textfile.ShellPath
	say("")
	say("Next steps")
	say("1. Copy the configuration and the cluster key to each other member:")
	for _, m := range c.Members() {
		if m.Name != c.Node {
			say("     scp -p %s root@%s:%[1]s", word(c.Path), m.Name)
			say("     scp -p %s root@%s:%[1]s", word(c.KeyFile), m.Name)
		}
	}
	say("2. A copy belongs to root. On each member, give the key to the agent alone:")
	say("     %s", keys.OwnerCommand(c.KeyFile))
	if d.Node != "" {
		say(`   and change the line "node: %s" to that member's own name.`, d.Node)
	} else {
		say("   Each member finds itself in the file by its host name.")
	}
	say("3. Let the members reach each other on UDP and TCP port %d. Then, on each:", c.Port)
	flag := either(instance == config.MainInstance, "", " --cluster "+instance.Name())
	if c.Path == instance.Path() {
		say("     regent check%s && systemctl enable --now %s", flag, instance.Unit())
		say("     regent status%s", flag)
	} else {
		say("     regent check --config %s && regent run --config %[1]s%s", word(c.Path), flag)
	}
	if c.Fleet.Enabled() {
		say("4. Let managed nodes reach the supervisors on UDP and TCP port %d. Copy to each", c.Port+2)
		say("   %s, and %s as %s. There, run:", c.Fleet.KeyFile, fileOf(instance, managedNodeFile), config.DefaultPath)
		say("     %s", keys.OwnerCommand(c.Fleet.KeyFile))
		say("     regent check && systemctl enable --now regent-follow")
	}
	return out.String()
}
