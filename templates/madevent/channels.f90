! The channels of a subprocess directory: their mappings, windows and clustering maps.
!
! A group is one of MadEvent's G directories: a config, with a code that puts each conflicting
! resonance on or off its peak. Its channels are the configs that share its mapping.
module channels
  use services
  use madevent, only: maxinvar, nexternal, nincoming, maxsproc, n_max_cl, lpp, pdlabel, &
    mapconfig, this_config, mincfig, maxcfig, lbw, spole, swidth, gforcebw, nqcd, id_cl, &
    mn_cl, mn_res, resmap, ipdgcl, iproc, xbk, small_width_treatment, find_order, forget_symmetry_factor
  use invariants, only: coordinates, cutoff, requests, requested
  use poles, only: aiming, take_aim, aim_factor, has_line_narrower
  implicit none
  private
  public :: groups, channel_table, dims, madevent_dims, read_channels, set_up_mappings, &
    set_up_clustering, map_point, map_coordinates, cube_point, on_beam_axis, in_group_order, least_width, &
    select_config, restore_flavours

  type :: group_setup
    integer :: config, symmetry
    integer, allocatable :: resonances(:)
    logical :: possible, windowed
    ! Whether its code divides a narrow resonance into peak and tails.
    logical :: narrow
    ! The coordinate that turns the whole event about the beam, or 0.
    integer :: azimuth = 0
    ! MadEvent's constant factors: the symmetry, and the artificial over the true narrow widths.
    real(dp) :: factor
    real(dp), allocatable :: cutoff(:), pole(:), width(:)
  end type

  type :: channel_setup
    integer :: group, config
    integer, allocatable :: order(:)
  end type

  ! For the prior, the window of a resonance is as wide as if its width were this share of its mass.
  real(dp), parameter :: least_width = 4e-3_dp

  type(group_setup), allocatable :: groups(:)
  type(channel_setup), allocatable :: channel_table(:)
  integer :: dims, madevent_dims, current = 0
  ! Flows need not learn the symmetry about the beam: we fix that angle, and turn the event last.
  logical :: turned
  ! MadEvent clusters only into diagrams with the label's number of QCD vertices.
  integer, allocatable :: cluster_maps(:, :, :, :), map_orders(:)
  ! The flavours of each diagram's lines, before any event has written its own there.
  integer, allocatable :: line_flavours(:, :, :)
  integer, allocatable :: loaded_order(:)

contains

  integer function config_of(diagram)
    integer, intent(in) :: diagram
    config_of = findloc(mapconfig(1:mapconfig(0)), diagram, dim=1)
  end function

  subroutine read_channels(unit)
    integer, intent(in) :: unit
    integer :: n_groups, n_channels, k, diagram, code
    read (unit, *) n_groups, n_channels
    allocate (groups(n_groups), channel_table(n_channels))
    do k = 1, n_groups
      associate (group => groups(k))
        read (unit, *) diagram, code, group%symmetry
        group%config = config_of(diagram)
        allocate (group%resonances(0:nexternal), source=0)
        if (code /= 0) then
          group%resonances(0) = 1
          call decode(code, group%resonances(1), 3, nexternal)
        end if
        group%windowed = code /= 0 .or. any(gforcebw(:, group%config) /= 0)
        group%narrow = code /= 0
        if (group%narrow) group%narrow = has_line_narrower(group%config, least_width)
      end associate
    end do
    do k = 1, n_channels
      read (unit, *) channel_table(k)%group, diagram
      channel_table(k)%config = config_of(diagram)
      allocate (channel_table(k)%order(nexternal))
      call find_order(channel_table(k)%config, channel_table(k)%order)
    end do
  end subroutine

  subroutine configure_current() bind(c, name='')
    real(dp) :: ignored
    integer :: diagram
    lbw = groups(current)%resonances
    spole = 0
    swidth = 0
    cutoff = 0
    diagram = mapconfig(groups(current)%config)
    call configure_integral(diagram, mincfig, maxcfig, madevent_dims, ignored)
  end subroutine

  ! The mapping configures itself on its first call, which must not fall on a real point.
  subroutine wake_mapping() bind(c, name='')
    real(dp) :: weight, x(maxinvar), p(0:3, nexternal + 1)
    integer :: diagram
    diagram = mapconfig(groups(1)%config)
    weight = 1
    call gen_mom(diagram, mincfig, maxcfig, madevent_dims, weight, x, p)
  end subroutine

  ! MadEvent numbers the azimuths n - 2, n, ... and starts each chain of splittings at the beam.
  integer function first_azimuth(config)
    integer, intent(in) :: config
    real(dp) :: weight, x(maxinvar), p(0:3, nexternal + 1)
    integer :: first, last, tries, k, number
    first = nexternal - 2
    last = 3 * (nexternal - nincoming) - 4
    first_azimuth = last
    if (nincoming == 1) return
    number = config
    call use_sequence(1_c_int64_t)
    do tries = 1, 100000
      coordinates = [(random()**(1.0_dp / (1 + mod(tries, 4))), k=0, maxinvar)]
      requests = 0
      requested = huge(requests)
      weight = 1
      call gen_mom(number, number, number, madevent_dims, weight, x, p)
      first_azimuth = first - 2 + 2 * minloc(requested(first:last:2), dim=1)
      if (requested(first_azimuth) < huge(requests)) return
    end do
    groups(current)%possible = .false.
  end function

  subroutine set_up_mappings()
    logical :: no_phase_space
    common /mn_no_phase_space/ no_phase_space
    integer :: k
    madevent_dims = max(0, 3 * (nexternal - nincoming) - 4)
    if (nincoming == 2) madevent_dims = madevent_dims + count(lpp /= 0)
    turned = nexternal - nincoming > 1 .and. all(abs(lpp) /= 9)
    dims = max(1, madevent_dims + merge(1, 0, pdlabel == 'dressed') - merge(1, 0, turned))
    no_phase_space = .false.
    if (try(c_funloc(wake_mapping)) /= 0 .and. .not. no_phase_space) call escape()
    do k = 1, size(groups)
      current = k
      no_phase_space = .false.
      if (try(c_funloc(configure_current)) /= 0 .and. .not. no_phase_space) call escape()
      groups(k)%possible = .not. no_phase_space
      associate (pole => spole(:madevent_dims), width => swidth(:madevent_dims))
        groups(k)%factor = groups(k)%symmetry * product(pole * small_width_treatment / width, &
          width > 0 .and. width < pole * small_width_treatment)
      end associate
      groups(k)%cutoff = cutoff
      groups(k)%pole = spole
      groups(k)%width = swidth
      if (turned .and. groups(k)%possible) groups(k)%azimuth = first_azimuth(groups(k)%config)
    end do
    current = 0
    call forget_symmetry_factor()
  end subroutine

  subroutine set_up_clustering()
    integer :: config, k, cluster, subprocess, n
    allocate (map_orders(0))
    do config = 1, mapconfig(0)
      if (all(map_orders /= nqcd(config))) map_orders = [map_orders, nqcd(config)]
    end do
    allocate (cluster_maps(0:ubound(id_cl, 3), n_max_cl, maxsproc, size(map_orders)))
    do k = 1, size(map_orders)
      this_config = findloc(nqcd(1:mapconfig(0)), map_orders(k), dim=1)
      call initcluster()
      do cluster = 1, n_max_cl
        do subprocess = 1, maxsproc
          n = id_cl(subprocess, cluster, 0)
          cluster_maps(0:n, cluster, subprocess, k) = id_cl(subprocess, cluster, 0:n)
        end do
      end do
    end do
    allocate (loaded_order(maxsproc), source=-1)
    do subprocess = 1, maxsproc
      call select_config(this_config, subprocess)
    end do
    iproc = 1
    mn_res = transpose(resmap)
    line_flavours = ipdgcl
  end subroutine

  ! MadEvent leaves an event's flavours in the diagram that it was clustered into.
  subroutine restore_flavours(config)
    integer, intent(in) :: config
    if (config > 0) ipdgcl(:, config, iproc) = line_flavours(:, config, iproc)
  end subroutine

  ! Makes `config` the diagram that sets scales, colour and resonances for `subprocess`.
  subroutine select_config(config, subprocess)
    integer, value :: config, subprocess
    integer :: k, cluster, n
    this_config = config
    iproc = subprocess
    lbw = 0
    if (loaded_order(subprocess) == nqcd(config)) return
    k = findloc(map_orders, nqcd(config), dim=1)
    do cluster = 1, n_max_cl
      n = cluster_maps(0, cluster, subprocess, k)
      id_cl(subprocess, cluster, 0:n) = cluster_maps(0:n, cluster, subprocess, k)
      mn_cl(0:n, cluster, subprocess) = cluster_maps(0:n, cluster, subprocess, k)
    end do
    loaded_order(subprocess) = nqcd(config)
  end subroutine

  ! Runs MadEvent's mapping of a group at `coordinates`, with the momenta in the group's order.
  subroutine map_coordinates(group, p, jacobian)
    integer, intent(in) :: group
    real(dp), intent(out) :: p(0:3, nexternal), jacobian
    real(dp) :: x(maxinvar), mapped(0:3, nexternal + 1)
    integer :: config
    if (group /= current) then
      current = group
      cutoff = groups(group)%cutoff
      spole = groups(group)%pole
      swidth = groups(group)%width
    end if
    config = groups(group)%config
    mincfig = config
    maxcfig = config
    requests = 0
    if (aiming) call take_aim(config, groups(group)%resonances(1:))
    jacobian = 1
    call gen_mom(config, mincfig, maxcfig, madevent_dims, jacobian, x, mapped)
    if (aiming) jacobian = jacobian * aim_factor()
    p = mapped(:, :nexternal)
    ! A momentum fraction can round to above 1, where the parton densities would stop.
    if (.not. mapped(0, 1) > 0 .or. any(xbk > 1)) jacobian = 0
  end subroutine

  ! Gives the momenta of a unit-cube point, and the Jacobian, which is 0 outside phase space.
  subroutine map_point(unit, channel, p, jacobian)
    real(dp), intent(in) :: unit(dims)
    integer, intent(in) :: channel
    real(dp), intent(out) :: p(0:3, nexternal), jacobian
    real(dp) :: mapped(0:3, nexternal), angle, turn(2, 2)
    jacobian = 0
    associate (k => channel_table(channel)%group)
      if (.not. groups(k)%possible) return
      coordinates(1:dims) = unit
      if (turned) coordinates(groups(k)%azimuth:dims + 1) = [0.0_dp, unit(groups(k)%azimuth:)]
      coordinates(0) = unit(dims)
      coordinates = max(cube_margin, min(1 - cube_margin, coordinates))
      call map_coordinates(k, mapped, jacobian)
    end associate
    p = mapped(:, channel_table(channel)%order)
    if (.not. (turned .and. jacobian > 0)) return
    angle = 2 * pi * random()
    turn = reshape([cos(angle), sin(angle), -sin(angle), cos(angle)], [2, 2])
    p(1:2, nincoming + 1:) = matmul(turn, p(1:2, nincoming + 1:))
  end subroutine

  ! Gives the point of the unit cube from which `map_point` makes the present `coordinates`.
  function cube_point(group) result(unit)
    integer, intent(in) :: group
    real(dp) :: unit(dims)
    unit = coordinates(1:dims)
    if (turned) unit(groups(group)%azimuth:) = coordinates(groups(group)%azimuth + 1:dims + 1)
    if (pdlabel == 'dressed') unit(dims) = coordinates(0)
  end function

  ! MadEvent's clustering stops on a particle or a cluster whose pT is lost in the rounding of its
  ! energy. Only from leptons and photons does a cross section reach such angles, and not on the
  ! cube's faces.
  logical function on_beam_axis(p, unit)
    real(dp), intent(in) :: p(0:3, nexternal), unit(dims)
    real(dp) :: sums(0:2, 0:2**(nexternal - nincoming - 1) - 1), energy
    integer :: set, last
    on_beam_axis = .false.
    if (nincoming == 1 .or. nexternal == 3) return
    if (any(abs(lpp) /= 1) .and. all(unit > 0 .and. unit < 1)) return
    ! The bits of a set are its outgoing particles. The rest have the same pT.
    sums(:, 0) = 0
    do set = 1, ubound(sums, 2)
      last = trailz(set)
      sums(:, set) = sums(:, ibclr(set, last)) + p(0:2, nincoming + 1 + last)
      energy = max(sums(0, set), sum(p(0, :nincoming)) - sums(0, set))
      on_beam_axis = sums(1, set)**2 + sums(2, set)**2 < 1e-14_dp * energy**2
      if (on_beam_axis) return
    end do
  end function

  function in_group_order(p, channel) result(q)
    real(dp), intent(in) :: p(0:3, nexternal)
    integer, intent(in) :: channel
    real(dp) :: q(0:3, nexternal)
    q(:, channel_table(channel)%order) = p
  end function
end module

! Keeps those diagrams of a list that `allowed` has too, or takes all of these if it is empty.
! Entry 0 of each is its length. Our copy of FINDMT calls this.
subroutine mn_common_diagrams(list, allowed, room)
  use iso_c_binding, only: c_int8_t
  implicit none
  integer, intent(in) :: room, allowed(0:room)
  integer, intent(inout) :: list(0:room)
  integer(c_int8_t) :: is_allowed(room)
  integer :: k, kept
  if (list(0) == 0) then
    list(:allowed(0)) = allowed(:allowed(0))
    return
  end if
  is_allowed = 0
  is_allowed(allowed(1:allowed(0))) = 1
  kept = 0
  do k = 1, list(0)
    list(kept + 1) = list(k)
    kept = kept + is_allowed(list(k))
  end do
  list(0) = kept
end subroutine
