package main

import (
	"bufio"
	"bytes"
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"text/template"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/iwfd/iwfd/internal/config"
	"github.com/iwfd/iwfd/internal/printable"
)

//go:embed init.toml
var firstFile string

func initCommand() *cobra.Command {
	var (
		a          answers
		path       string
		force, ask bool
	)
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write a first configuration",
		Long: `Write a configuration for one MCData system and one radio link, and check it.
On a terminal, whatever the flags leave open is asked for.`,
		Example: `  iwfd init
  iwfd init --domain lmr.example.org --listen 192.0.2.1 --peer-domain mc.example.org \
    --peer-address 192.0.2.10 --device /dev/ttyUSB0 --radios 2001-2999 --group sip:fire@mc.example.org`,
		Args: cobra.NoArgs,
	}
	flags, questions := cmd.Flags(), a.questions()
	flags.SortFlags = false
	flags.StringVarP(&path, "config", "c", "", "`file` to write (default /etc/iwfd/iwfd.toml if its directory exists, else ./iwfd.toml)")
	flags.BoolVarP(&force, "force", "f", false, "replace the file, and keep the old one beside it")
	flags.BoolVar(&ask, "ask", false, "ask questions (default: only on a terminal, and if a required flag is missing)")
	for _, q := range questions {
		flags.StringVar(q.answer, q.flag, "", q.help())
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		signal.Reset(os.Interrupt, syscall.SIGTERM) // a question waits on no context
		path = cmp.Or(path, defaultPath())
		if _, err := os.Lstat(path); err == nil && !force {
			return fmt.Errorf("%s exists; name another file with --config, or replace it with --force", path)
		}
		given := a
		err := a.complete(questions, nil, io.Discard)
		if in, isFile := cmd.InOrStdin().(*os.File); ask || !flags.Changed("ask") && errors.Is(err, errMissing) && isFile && term.IsTerminal(int(in.Fd())) {
			a = given
			err = a.complete(questions, bufio.NewScanner(cmd.InOrStdin()), cmd.ErrOrStderr())
		}
		if err != nil {
			return err
		}
		return a.write(path, cmd.OutOrStdout())
	}
	return cmd
}

func defaultPath() string {
	if _, err := os.Stat("/etc/iwfd"); err == nil {
		return "/etc/iwfd/iwfd.toml"
	}
	return "iwfd.toml"
}

// write creates the file only if it passes the check.
func (a *answers) write(path string, out io.Writer) error {
	var content bytes.Buffer
	if err := template.Must(template.New("").Funcs(template.FuncMap{"quote": quote, "list": list}).Parse(firstFile)).Execute(&content, a); err != nil {
		return err
	}
	c, err := config.Parse(path, content.Bytes())
	if mistakes, is := errors.AsType[config.Mistakes](err); is {
		text := "nothing was written:"
		for _, m := range mistakes {
			text += "\n" + strings.TrimPrefix(m.String(), fmt.Sprintf("%s:%d: ", m.File, m.Line)) // of a file that does not exist
		}
		return errors.New(text)
	}
	old, err := replace(path, content.Bytes())
	if err != nil {
		return err
	}
	report := fmt.Sprintf("Wrote %s: %s.\n", path, c.Summary())
	if old != "" {
		report += "The file that was there is now " + old + ".\n"
	}
	if len(c.Warnings) > 0 {
		report += c.Warnings.Error() + "\n"
	}
	fmt.Fprintf(out, "%sThe MCData system must send to %s, as %s and %s.\n",
		printable.Lines(report), a.Listen, c.Gateway.ParticipatingPSI, c.Gateway.ControllingPSI)
	return nil
}

// replace writes a file that holds no secret, and returns the new name of the one that was there.
func replace(path string, content []byte) (old string, err error) {
	if info, err := os.Lstat(path); err == nil {
		if info.IsDir() {
			return "", fmt.Errorf("%s is a directory; name the file to write", path)
		}
		for n := 1; err == nil; n++ {
			old = fmt.Sprintf("%s.old%d", path, n)
			_, err = os.Lstat(old)
		}
		if err := os.Rename(path, old); err != nil {
			return "", err
		}
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err == nil {
		_, err = f.Write(content)
		if err = cmp.Or(err, f.Chmod(0o644), f.Sync(), f.Close()); err != nil { // the service must read it, whatever the umask
			_ = os.Remove(path)
		}
	}
	if err != nil && old != "" {
		return "", errors.Join(err, os.Rename(old, path))
	}
	return old, err
}
