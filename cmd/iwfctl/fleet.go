package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/control"
)

func (t *tool) radiosCommand() *cobra.Command {
	var q control.RadioQuery
	cmd := &cobra.Command{
		Use:     "radios [NUMBER | FIRST-LAST | WORDS]",
		Short:   "List radios with their identities, groups and last positions",
		Long:    "List the configured radios. WORDS are looked for in names and MCData IDs.",
		Example: "  iwfctl radios 2001-2010\n  iwfctl radios --group fire --located",
		RunE: func(cmd *cobra.Command, args []string) error {
			q.Match = strings.Join(args, " ")
			reply, err := ask(cmd.Context(), t, control.ListRadios, q, t.radios)
			t.truncated(reply.Truncated)
			return err
		},
	}
	cmd.Flags().StringVar(&q.Network, "network", "", "only those of this `network`")
	cmd.Flags().StringVar(&q.Group, "group", "", "only those in this `group`: its MCData ID, or the part before the @")
	cmd.Flags().BoolVar(&q.Located, "located", false, "only those with a position")
	limitFlag(cmd, &q.Page)
	return cmd
}

func (t *tool) radios(list control.Radios) {
	table(t, list.Radios, "No radio matches.", "NETWORK,RADIO,NAME,MCDATA ID,POSITION,GROUPS", func(r control.Radio) []string {
		var groups []string
		for _, m := range r.Groups {
			groups = append(groups, bare(m.Group)+" ("+m.State+")")
		}
		number := fmt.Sprint(r.Number)
		if r.Emergency {
			number += " EMERGENCY"
		}
		return []string{r.Network, number, r.Name, r.MCDataID, place(r.Position), strings.Join(groups, ", ")}
	})
}

func (t *tool) groupsCommand() *cobra.Command {
	var page control.Page
	cmd := &cobra.Command{
		Use:   "groups",
		Short: "List groups with their talkgroups and affiliations",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			reply, err := ask(cmd.Context(), t, control.ListGroups, page, t.groups)
			t.truncated(reply.Truncated)
			return err
		},
	}
	limitFlag(cmd, &page)
	return cmd
}

func (t *tool) groups(list control.Groups) {
	table(t, list.Groups, "No groups.", "GROUP,HOME,RADIOS AFFILIATED,USERS,TALKGROUPS", func(g control.Group) []string {
		var talkgroups []string
		for _, tg := range g.Talkgroups {
			talkgroups = append(talkgroups, fmt.Sprint(tg.Network, " ", tg.Number))
		}
		users := ""
		if g.UsersAffiliated != nil {
			users = fmt.Sprint(*g.UsersAffiliated)
		}
		return []string{g.MCDataID, cmp.Or(g.Peer, "here"), fmt.Sprintf("%d of %d", g.RadiosAffiliated, g.Radios), users, strings.Join(talkgroups, ", ")}
	})
}
