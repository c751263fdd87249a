! Lets MadFKS take a Born point that a collider channel has made, with a Jacobian of 1. Our copy
! of genps_fks.f calls the last two routines in place of its own, which they pass on to otherwise.

      module given_born
      implicit none
      include 'nexternal.inc'
      logical is_given
      double precision momenta(0:3,nexternal-1), fractions(2), true_masses(nexternal-1)
      end module

      subroutine mn_give_born(wanted, p, x, m)
      use given_born
      implicit none
      logical wanted
      double precision p(0:3,nexternal-1), x(2), m(nexternal-1)
      is_given = wanted
      momenta = p
      fractions = x
      true_masses = m
      end

      subroutine mn_tau_y(masses, widths, total_mass, s, x, tau, y, scaled_y, jacobian)
      use given_born
      implicit none
      double precision masses(*), widths(*), total_mass, s, x(2), tau, y, scaled_y, jacobian
      double precision least_tau, others(2)
      common /ctau_lower_bound/ least_tau, others
      if (.not. is_given) then
        call generate_tau_y_wrapper(masses, widths, total_mass, s, x, tau, y, scaled_y, jacobian)
        return
      end if
      tau = fractions(1) * fractions(2)
      y = log(fractions(1) / fractions(2)) / 2
      scaled_y = -2 * y / log(tau)
      if (tau .lt. least_tau) jacobian = -1
      end

      subroutine mn_born_momenta(x, s, energy, total_mass, m, invariants, masses, widths,
     &  resonance, keeps_resonance, born_masses, volume, jacobian)
      use given_born
      implicit none
      include 'genps.inc'
      double precision x(*), s, energy, total_mass, m(-max_branch:max_particles), invariants(*)
      double precision masses(*), widths(*), resonance(*), born_masses(nexternal-1)
      double precision volume, jacobian
      logical keeps_resonance
      double precision born(0:3,nexternal-1), local(0:3,nexternal-1), of_event(0:3,nexternal-1)
      common /pborn/ born
      common /pborn_l/ local
      common /pborn_ev/ of_event
      integer tree(2,-max_branch:-1), s_channels, others(3)
      logical one_body
      common /born_trees/ tree, s_channels, others, one_body
      if (.not. is_given) then
        call generate_momenta_born(x, s, energy, total_mass, m, invariants, masses, widths,
     &    resonance, keeps_resonance, born_masses, volume, jacobian)
        return
      end if
      born = momenta
      born_masses = m(1:nexternal-1)
! MadFKS asks for the shower's masses when it writes an event.
      if (any(abs(born_masses(3:)) .ne. true_masses(3:))) then
        call mn_put_on_shells(nexternal-1, born, born_masses, s_channels, tree(:,-1:-s_channels:-1))
      end if
      local = born
      of_event = born
      end
