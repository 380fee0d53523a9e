openapi: 3.1.0
info:
  title: nmf-service
  description: Nonnegative matrix factorization, V ≈ W·H, over HTTP.
  version: 0.1.0
  license:
    name: MIT OR Apache-2.0
    identifier: MIT OR Apache-2.0
paths:
  /healthz:
    get:
      tags:
      - service
      summary: Is the process alive?
      operationId: get_liveness
      responses:
        '200':
          description: It is
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Health'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /jobs:
    get:
      tags:
      - jobs
      summary: List jobs, newest first
      operationId: list_jobs
      parameters:
      - name: status
        in: query
        required: false
        schema:
          $ref: '#/components/schemas/Status'
      - name: name
        in: query
        description: Only the jobs of exactly this name
        required: false
        schema:
          type: string
      - name: owner
        in: query
        description: 'For an administrator: only the jobs of this owner'
        required: false
        schema:
          type: string
      - name: limit
        in: query
        description: Default 50
        required: false
        schema:
          type: integer
          format: int32
          maximum: 1000
          minimum: 1
      - name: cursor
        in: query
        description: The `next_cursor` of the page before
        required: false
        schema:
          type: string
      responses:
        '200':
          description: A page of jobs
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/JobList'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
    post:
      tags:
      - jobs
      summary: Submit a job
      description: |-
        Send JSON, a multipart form, or a raw file with the parameters in the query. The names are the
        same in each, and a file's format is detected from its content.
      operationId: submit_job
      parameters:
      - name: Prefer
        in: header
        description: '`wait=N`: hold the answer until the job ends, for up to N seconds (600 at most)'
        required: false
        schema:
          type:
          - string
          - 'null'
      - name: Idempotency-Key
        in: header
        description: The same key and request give the same job, for as long as it is kept
        required: false
        schema:
          type:
          - string
          - 'null'
      - name: matrix_id
        in: query
        schema:
          type: string
          description: 'A stored V: a matrix id, `<job id>/w` or `<job id>/h`.'
      - name: w0_id
        in: query
        schema:
          type:
          - string
          - 'null'
          description: A stored start for W.
      - name: h0_id
        in: query
        schema:
          type:
          - string
          - 'null'
          description: A stored start for H.
      - name: fixed_w_id
        in: query
        schema:
          type:
          - string
          - 'null'
          description: A stored W to hold fixed.
      - name: fixed_h_id
        in: query
        schema:
          type:
          - string
          - 'null'
          description: 'A stored H to hold fixed: `<job id>/h` projects new rows onto that job''s components.'
      - name: allowed_w_id
        in: query
        schema:
          type:
          - string
          - 'null'
          description: 'A stored mask: where it is 0, so is W.'
      - name: allowed_h_id
        in: query
        schema:
          type:
          - string
          - 'null'
          description: 'A stored mask: where it is 0, so is H.'
      - name: weights_id
        in: query
        schema:
          type:
          - string
          - 'null'
          description: Stored weights, one for each cell.
      - name: uncertainty_id
        in: query
        schema:
          type:
          - string
          - 'null'
          description: Stored uncertainties U, one for each cell, for weights of 1/U².
      - name: statistics_id
        in: query
        schema:
          type:
          - string
          - 'null'
          description: |-
            The statistics that another job has learned for `top_features` and `scale`. This is set for
            you when the fixed factor is that job's parts.
      - name: preset
        in: query
        schema:
          $ref: '#/components/schemas/Preset'
          description: 'The kind of data, which sets the defaults of the other parameters: `topics` for word counts, `gene_programs` for single-cell counts, `signatures` for mutation counts, `sources` for pollutant concentrations, `unmixing` for spectra, and `ratings`. With a preset, `rank` defaults to `auto`. Default: none.'
      - name: top_features
        in: query
        schema:
          oneOf:
          - type: integer
            minimum: 1
          - type: string
            enum:
            - all
          description: 'Keeps only this many features: those that vary most for their mean. Default: all.'
      - name: scale
        in: query
        schema:
          $ref: '#/components/schemas/Scale'
          description: 'Scales the cells before the fit. `tfidf` weighs rare features more and gives each sample length 1. `unit_variance` divides each feature by its standard deviation. `unit_total` makes each sample sum to 1, and `capped_total` to at most the median total. `log_normalized` is ln(1 + 10000·v/total). Default: none.'
      - name: units
        in: query
        schema:
          $ref: '#/components/schemas/Units'
          description: 'With `uploaded`, the cells stay as they are and `scale` only sets how much each counts. The same parts are found, but W, H and the errors are in the matrix''s own units. Default: prepared.'
      - name: rank
        in: query
        schema:
          oneOf:
          - type: integer
            minimum: 1
          - type: string
            enum:
            - auto
          - type: 'null'
          description: The number of components, at most min(rows, cols), or `auto` to search for it. It is required unless a preset, a given factor or `ranks` implies it.
      - name: min_rank
        in: query
        schema:
          type:
          - integer
          - 'null'
          minimum: 1
          maximum: 65535
          description: The lowest rank that rank=auto tries. The default is 1, or the number of fixed parts.
      - name: max_rank
        in: query
        schema:
          type:
          - integer
          - 'null'
          minimum: 1
          description: The highest rank that rank=auto tries. The default is 100 more than the number of fixed parts, as far as the matrix and the memory allow.
      - name: ranks
        in: query
        schema:
          oneOf:
          - type: string
          - type: array
            items:
              type: integer
              minimum: 1
          - type: 'null'
          description: The ranks to compare, in place of `rank`. A range includes both of its ends.
      - name: combine
        in: query
        schema:
          $ref: '#/components/schemas/Combine'
          description: 'What is served of several starts: the `best` one, or the `consensus` of their parts. Default: best.'
      - name: restarts
        in: query
        schema:
          type: integer
          minimum: 1
          description: How many starts to run at each rank. The default is 1, or 10 for a consensus.
      - name: resample
        in: query
        schema:
          type: boolean
          description: 'Fits each start to its own resample of the samples. Default: false.'
      - name: bootstrap
        in: query
        schema:
          type: integer
          minimum: 0
          description: 'How many further fits to make on resamples, for the `?quantile=` of W and H. Try 100. Default: 0.'
      - name: block
        in: query
        schema:
          type: integer
          minimum: 1
          maximum: 50000000
          description: 'How many neighbouring samples are resampled together, as a time series needs. Default: 1.'
      - name: samples
        in: query
        schema:
          $ref: '#/components/schemas/Samples'
          description: 'Which axis of V holds the samples; the other holds the features. `auto` takes the axis that a fixed factor leaves free. Without one, it takes `rows` for AnnData, long tables, UCI and svmlight files, and otherwise `columns`. Default: auto.'
      - name: model
        in: query
        schema:
          $ref: '#/components/schemas/ModelKind'
          description: '`nmf` is V ≈ W·H with all three nonnegative. `symmetric` is V ≈ W·Wᵀ. Under `semi`, V and W may have any sign. Default: nmf.'
      - name: beta
        in: query
        schema:
          type:
          - number
          - 'null'
          minimum: -10.0
          maximum: 10.0
          description: The β of a β-divergence. It implies loss=beta. At 2, 1 and 0 the job gets the loss that has a name of its own there.
      - name: loss
        in: query
        schema:
          $ref: '#/components/schemas/Loss'
          description: 'What the fit minimises. `frobenius` is half the sum of the squared residuals. `kl` is the generalised Kullback-Leibler divergence, for Poisson counts. `itakura_saito` is the Itakura-Saito divergence, for power spectra. `negative_binomial` is half the deviance of the negative binomial, for counts that vary more than Poisson''s. `beta` is any other β-divergence. Default: frobenius.'
      - name: dispersion
        in: query
        schema:
          oneOf:
          - type: number
            minimum: 1e-12
            maximum: 1000000.0
          - type: string
            enum:
            - auto
          - type: 'null'
          description: The α of loss=negative_binomial, under which a count of mean μ has the variance μ + α·μ². Its "size" is 1/α. The default, `auto`, estimates it.
      - name: robust
        in: query
        schema:
          type: boolean
          description: 'Gives less weight to cells that lie over four times their noise from the fit. The noise is `uncertainty`, or else is estimated. Default: false.'
      - name: select
        in: query
        schema:
          type: boolean
          description: 'Gives each sample only those of the fixed parts that it needs. Default: false.'
      - name: theta
        in: query
        schema:
          type: number
          minimum: 0.0
          maximum: 1.0
          description: 'The smoothing of nonsmooth NMF: V ≈ W·S·H with S = (1−θ)·I + θ/rank. Default: 0.'
      - name: penalty_form
        in: query
        schema:
          $ref: '#/components/schemas/PenaltyForm'
          description: '`invariant` penalties depend on neither the units of V nor the scale of a component. `plain` ones are scikit-learn''s, and may go up to 1e150: for V of m×n, they are n·(l1_w·‖W‖₁ + ½·l2_w·‖W‖²) + m·(l1_h·‖H‖₁ + ½·l2_h·‖H‖²). Default: invariant.'
      - name: l1_w
        in: query
        schema:
          oneOf:
          - type: number
            minimum: 0.0
            maximum: 1e150
          - type: string
            enum:
            - auto
          description: 'Makes W sparse. Try 0.01, and expect empty components near 1. `auto` takes the strongest penalty that leaves the fit about as good. Default: 0.'
      - name: l1_h
        in: query
        schema:
          oneOf:
          - type: number
            minimum: 0.0
            maximum: 1e150
          - type: string
            enum:
            - auto
          description: 'Makes H sparse, as `l1_w` does W. Default: 0.'
      - name: l1_slack
        in: query
        schema:
          type:
          - number
          - 'null'
          minimum: 0.0
          maximum: 10.0
          description: The share by which an `auto` L1 penalty may raise the error. The default is 0.1.
      - name: l2_w
        in: query
        schema:
          type: number
          minimum: 0.0
          maximum: 1e150
          description: 'Shrinks W, and spreads it over similar components. Default: 0.'
      - name: l2_h
        in: query
        schema:
          type: number
          minimum: 0.0
          maximum: 1e150
          description: 'Shrinks H, as `l2_w` does W. Default: 0.'
      - name: shrink
        in: query
        schema:
          $ref: '#/components/schemas/Shrink'
          description: 'Guards against overfitting where cells are missing or have no weight. `auto` draws rows and columns with few cells towards the typical one, as far as the noise warrants. Default: auto.'
      - name: normalize
        in: query
        schema:
          $ref: '#/components/schemas/Normalize'
          description: 'Rescales each component after the fit, without changing the product. `_l1` and `_l2` give its column of W or its row of H that norm of 1, and `_mean` a mean of 1. `_fractions` makes each row of W, or each column of H, sum as nearly to 1 as rescaling allows. Default: none.'
      - name: sum_to_one
        in: query
        schema:
          $ref: '#/components/schemas/SumToOne'
          description: 'Constrains every column of W, or of H, to sum to 1 during the fit. Default: none.'
      - name: missing
        in: query
        schema:
          $ref: '#/components/schemas/Missing'
          description: 'What blank and NA cells mean. `ignore` leaves them out of the loss, and `zero` reads them as 0. Default: ignore.'
      - name: zeros
        in: query
        schema:
          $ref: '#/components/schemas/Zeros'
          description: 'With `missing`, zeros and unlisted cells are left out of the loss, as ratings need. A sparse matrix stays sparse. Default: count.'
      - name: negatives
        in: query
        schema:
          $ref: '#/components/schemas/Negatives'
          description: 'With `keep`, negative entries of V are taken for noise, and W and H stay nonnegative. `auto` keeps them if there is an `uncertainty` or model=semi, and otherwise refuses them. Default: auto.'
      - name: solver
        in: query
        schema:
          $ref: '#/components/schemas/Solver'
          description: 'The method. `GET /solvers` describes each, and a job''s `params` show what `auto` chose. Default: auto.'
      - name: solver_options
        in: query
        schema:
          $ref: '#/components/schemas/SolverOptions'
          description: The solver's own constants. `GET /solvers` says which each solver has.
      - name: init
        in: query
        schema:
          $ref: '#/components/schemas/Init'
          description: 'The start, unless `w0` or `h0` gives one. `nndsvd` comes from a randomized SVD. `nndsvda` fills its zeros with the mean, and `nndsvdar` with small random values. `sketch` improves it by fitting that SVD, which costs far less than fitting V. Default: auto.'
      - name: seed
        in: query
        schema:
          type: integer
          minimum: 0
          description: 'Seeds the starts, the held-out cells and the resamples. Default: 0.'
      - name: stop
        in: query
        schema:
          $ref: '#/components/schemas/StopRule'
          description: 'The rule that ends a fit. `progress`: ten iterations have lowered the error by less than `tol` of itself. `projected_gradient`: that gradient''s norm is below `tol` of its first value. `approximate_gradient`: the same, with W''s gradient taken before H is updated, as in equation (4.1) of Han et al. It ends much sooner. Default: progress.'
      - name: tol
        in: query
        schema:
          type: number
          minimum: 0.0
          maximum: 1.0
          description: The tolerance of `stop`; 0 switches the rule off. The default is 1e-4 for `progress`, and 1e-7 for the other rules.
      - name: max_iterations
        in: query
        schema:
          type: integer
          minimum: 0
          description: 'Stops after this many iterations. Default: 10000.'
      - name: max_seconds
        in: query
        schema:
          type:
          - number
          - 'null'
          exclusiveMinimum: 0
          description: Stops after this much solving time.
      - name: target_error
        in: query
        schema:
          type:
          - number
          - 'null'
          minimum: 0.0
          description: Stops once the relative error is at most this.
      - name: precision
        in: query
        schema:
          $ref: '#/components/schemas/Precision'
          description: 'The arithmetic of the iterations. `auto` uses `f32` for as long as that cannot limit the answer. Default: auto.'
      - name: stream
        in: query
        schema:
          type: boolean
          description: 'Leaves V on the disk, and reads it block by block at each iteration. A job that does not fit in memory does so without being asked. Default: false.'
      - name: device
        in: query
        schema:
          $ref: '#/components/schemas/Device'
          description: 'Where the fit runs. `auto` takes a GPU if there is one that supports the job and is faster. `gpu` is refused, with the reason, where it cannot be had. Default: auto.'
      - name: source
        in: query
        schema:
          type: string
          description: 'In place of `matrix`: a file:// or s3:// URL under the service''s NMF_SOURCE_URLS, which the job then reads.'
      - name: callback_url
        in: query
        schema:
          type: string
          description: Where to post the job once it has ended. It must be under the service's NMF_CALLBACK_URLS.
      - name: format
        in: query
        schema:
          oneOf:
          - $ref: '#/components/schemas/Format'
          - type: 'null'
          description: The format of the file. It is detected from the content unless given.
      - name: layout
        in: query
        schema:
          oneOf:
          - $ref: '#/components/schemas/TableLayout'
          - type: 'null'
          description: A `wide` table has a line for each row of the matrix. A `long` one has a line for each cell, with its row key, its column key and its value.
      - name: long_columns
        in: query
        schema:
          type:
          - string
          - 'null'
          description: The row key, the column key and the value of a long table, by name or by position from 1.
      - name: header
        in: query
        schema:
          type:
          - boolean
          - 'null'
          description: Whether the first row of a table holds the columns' labels.
      - name: label_columns
        in: query
        schema:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 100
          description: How many of a table's first columns hold the rows' labels.
      - name: ignore_columns
        in: query
        schema:
          type:
          - string
          - 'null'
          description: Columns to leave out, by name or by position from 1, such as `Length,2..4`. They add to those that are detected; `none` switches that detection off.
      - name: ignore_rows
        in: query
        schema:
          type:
          - string
          - 'null'
          description: Rows to leave out, by label or by position among the rows of numbers, written as for `ignore_columns`.
      - name: separator
        in: query
        schema:
          type:
          - string
          - 'null'
          description: One character, or `comma`, `tab`, `semicolon` or `space`.
      - name: decimal
        in: query
        schema:
          oneOf:
          - $ref: '#/components/schemas/Decimal'
          - type: 'null'
          description: The decimal mark. The other of the two may group thousands.
      - name: encoding
        in: query
        schema:
          type:
          - string
          - 'null'
          description: The text's encoding, such as `utf-8`, `utf-16le` or `windows-1250`.
      - name: skip_lines
        in: query
        schema:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 1000000
          description: How many lines there are above the table.
      - name: sheet
        in: query
        schema:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: The name of a workbook's sheet.
      - name: layer
        in: query
        schema:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: 'The matrix to read where a file has several: `X`, `raw` or a layer of an `.h5ad`, a genome of a 10x `.h5`, a variable of a `.mat` or `.RData`, an array of an `.npz`, a layer of a loom file.'
      - name: member
        in: query
        schema:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: The file to read, of several in a zip or tar archive.
      - name: stack_axis
        in: query
        schema:
          oneOf:
          - $ref: '#/components/schemas/StackAxis'
          - type: 'null'
          description: The axis of a three-dimensional array that counts its images or bands. The other two are an image's height and width.
      - name: transpose
        in: query
        schema:
          type:
          - boolean
          - 'null'
          description: Swaps rows and columns after reading.
      - name: name
        in: query
        schema:
          type: string
          description: Free text.
      responses:
        '200':
          description: The job ended within the wait
          headers:
            Location:
              schema:
                type: string
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Job'
        '202':
          description: Accepted
          headers:
            Location:
              schema:
                type: string
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Job'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      requestBody:
        required: true
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/JobRequest'
          multipart/form-data:
            schema:
              $ref: '#/components/schemas/JobForm'
          application/octet-stream:
            schema:
              type: string
              format: binary
  /jobs/{id}:
    get:
      tags:
      - jobs
      summary: Get a job
      operationId: get_job
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      - name: Prefer
        in: header
        description: '`wait=N`: hold the answer until the job ends, for up to N seconds (600 at most)'
        required: false
        schema:
          type:
          - string
          - 'null'
      responses:
        '200':
          description: The job
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Job'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
    delete:
      tags:
      - jobs
      summary: Delete a job
      description: Stops it, and removes it with its factors, its trace and the matrices that came with it.
      operationId: delete_job
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      responses:
        '204':
          description: Deleted
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /jobs/{id}/bundle:
    get:
      tags:
      - results
      summary: Get W, H, the trace and the parameters in one file
      operationId: get_bundle
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      - name: format
        in: query
        required: false
        schema:
          $ref: '#/components/schemas/BundleFormat'
      responses:
        '200':
          description: The result, as `format` or `Accept` asks
          content:
            application/x-npz:
              schema:
                type: string
                format: binary
            application/vnd.openxmlformats-officedocument.spreadsheetml.sheet:
              schema:
                type: string
                format: binary
            application/octet-stream:
              schema:
                type: string
                format: binary
        '206':
          description: The part that `Range` asks for
        '304':
          description: It still has the `ETag` in `If-None-Match`
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /jobs/{id}/cancel:
    post:
      tags:
      - jobs
      summary: Cancel a job
      description: The job stays, with its best factors so far. A job that has ended is not changed.
      operationId: cancel_job
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      responses:
        '200':
          description: The job has ended
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Job'
        '202':
          description: The job is still stopping
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Job'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /jobs/{id}/components:
    get:
      tags:
      - results
      summary: Describe the components
      operationId: get_components
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      - name: top
        in: query
        description: How many rows, columns and markers to list for each component; default 10
        required: false
        schema:
          type: integer
          format: int32
          maximum: 1000
          minimum: 0
      - name: reference_id
        in: query
        description: The id of a stored catalogue of parts, in which to find each component's closest match
        required: false
        schema:
          type: string
      responses:
        '200':
          description: Each component's share, its largest entries and its markers
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/ComponentList'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /jobs/{id}/diagnostics:
    get:
      tags:
      - results
      summary: See how well each row and each column is fitted
      operationId: get_diagnostics
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      - name: top
        in: query
        description: List only this many rows and columns, those with the largest share of the loss first. By default all are listed, in V's order
        required: false
        schema:
          type: integer
          format: int32
          maximum: 1000
          minimum: 0
      responses:
        '200':
          description: The measures of each row and each column
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Diagnostics'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /jobs/{id}/events:
    get:
      tags:
      - jobs
      summary: Follow a job
      description: |-
        Sends `progress` events, whose data is the job's `progress`, and then one `job` event with the
        job in its final state.
      operationId: get_events
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      responses:
        '200':
          description: The stream
          content:
            text/event-stream:
              schema:
                type: object
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /jobs/{id}/h:
    get:
      tags:
      - results
      summary: Get H (rank × cols)
      operationId: get_h
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      - name: format
        in: query
        required: false
        schema:
          $ref: '#/components/schemas/OutputFormat'
      - name: quantile
        in: query
        description: That quantile of each entry over the bootstrap fits
        required: false
        schema:
          type: number
          format: double
          maximum: 1
          minimum: 0
      responses:
        '200':
          description: The factor, as `format` or `Accept` asks
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Factor'
            text/csv:
              schema:
                type: string
            text/tab-separated-values:
              schema:
                type: string
            application/x-npy:
              schema:
                type: string
                format: binary
            text/x-matrix-market:
              schema:
                type: string
        '206':
          description: The part that `Range` asks for
        '304':
          description: It still has the `ETag` in `If-None-Match`
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /jobs/{id}/matrix:
    get:
      tags:
      - results
      summary: Download a job's matrix as it is fitted
      description: |-
        This is the matrix after preparation: it has only the features that are kept, and is scaled. A
        sparse matrix stays sparse as `mtx`.
      operationId: get_prepared
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      - name: format
        in: query
        required: false
        schema:
          $ref: '#/components/schemas/OutputFormat'
      responses:
        '200':
          description: The matrix, as `format` or `Accept` asks
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/LabelledMatrix'
            text/csv:
              schema:
                type: string
            text/tab-separated-values:
              schema:
                type: string
            application/x-npy:
              schema:
                type: string
                format: binary
            text/x-matrix-market:
              schema:
                type: string
        '206':
          description: The part that `Range` asks for
        '304':
          description: It still has the `ETag` in `If-None-Match`
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /jobs/{id}/overview:
    get:
      tags:
      - results
      summary: Get W and H, reduced for a heat map
      operationId: get_overview
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      - name: lines
        in: query
        description: The most entries for each component; default 500
        required: false
        schema:
          type: integer
          format: int32
          maximum: 2000
          minimum: 1
      responses:
        '200':
          description: Each component's profiles
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Overview'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /jobs/{id}/projection:
    get:
      tags:
      - results
      summary: Get the request that projects new samples on the job's parts
      description: Save it together with the parts, and you can project new samples even after the job is deleted.
      operationId: get_projection
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      responses:
        '200':
          description: Which factor to fix, and the parameters
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Projection'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /jobs/{id}/survey:
    get:
      tags:
      - results
      summary: Compare the ranks and the starts
      description: For a job with rank=auto, `ranks` or `restarts`, once it has ended.
      operationId: get_survey
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      responses:
        '200':
          description: Each rank's measures, and the one suggested
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Survey'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /jobs/{id}/trace:
    get:
      tags:
      - results
      summary: Get the convergence trace
      description: Works while the job runs. The last point of a finished job describes the served factors.
      operationId: get_trace
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      - name: after
        in: query
        description: Only the points after this iteration
        required: false
        schema:
          type: integer
          format: int64
          minimum: 0
      - name: format
        in: query
        required: false
        schema:
          type: string
          pattern: ^(json|csv|tsv)$
      responses:
        '200':
          description: The trace so far
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Trace'
            text/csv:
              schema:
                type: string
            text/tab-separated-values:
              schema:
                type: string
        '206':
          description: The part that `Range` asks for
        '304':
          description: It still has the `ETag` in `If-None-Match`
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /jobs/{id}/w:
    get:
      tags:
      - results
      summary: Get W (rows × rank)
      operationId: get_w
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      - name: format
        in: query
        required: false
        schema:
          $ref: '#/components/schemas/OutputFormat'
      - name: quantile
        in: query
        description: That quantile of each entry over the bootstrap fits
        required: false
        schema:
          type: number
          format: double
          maximum: 1
          minimum: 0
      responses:
        '200':
          description: The factor, as `format` or `Accept` asks
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Factor'
            text/csv:
              schema:
                type: string
            text/tab-separated-values:
              schema:
                type: string
            application/x-npy:
              schema:
                type: string
                format: binary
            text/x-matrix-market:
              schema:
                type: string
        '206':
          description: The part that `Range` asks for
        '304':
          description: It still has the `ETag` in `If-None-Match`
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /matrices:
    get:
      tags:
      - matrices
      summary: List uploaded matrices, newest first
      operationId: list_matrices
      parameters:
      - name: limit
        in: query
        description: Default 50
        required: false
        schema:
          type: integer
          format: int32
          maximum: 1000
          minimum: 1
      - name: cursor
        in: query
        description: The `next_cursor` of the page before
        required: false
        schema:
          type: string
      responses:
        '200':
          description: A page of matrices
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/MatrixList'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
    post:
      tags:
      - matrices
      summary: Upload a matrix
      description: Takes the same three kinds of request as `POST /jobs`.
      operationId: upload_matrix
      responses:
        '201':
          description: Stored
          headers:
            Location:
              schema:
                type: string
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/MatrixInfo'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      requestBody:
        required: true
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/MatrixRequest'
          multipart/form-data:
            schema:
              $ref: '#/components/schemas/MatrixForm'
          application/octet-stream:
            schema:
              type: string
              format: binary
      parameters:
      - name: format
        in: query
        schema:
          oneOf:
          - $ref: '#/components/schemas/Format'
          - type: 'null'
          description: The format of the file. It is detected from the content unless given.
      - name: layout
        in: query
        schema:
          oneOf:
          - $ref: '#/components/schemas/TableLayout'
          - type: 'null'
          description: A `wide` table has a line for each row of the matrix. A `long` one has a line for each cell, with its row key, its column key and its value.
      - name: long_columns
        in: query
        schema:
          type:
          - string
          - 'null'
          description: The row key, the column key and the value of a long table, by name or by position from 1.
      - name: header
        in: query
        schema:
          type:
          - boolean
          - 'null'
          description: Whether the first row of a table holds the columns' labels.
      - name: label_columns
        in: query
        schema:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 100
          description: How many of a table's first columns hold the rows' labels.
      - name: ignore_columns
        in: query
        schema:
          type:
          - string
          - 'null'
          description: Columns to leave out, by name or by position from 1, such as `Length,2..4`. They add to those that are detected; `none` switches that detection off.
      - name: ignore_rows
        in: query
        schema:
          type:
          - string
          - 'null'
          description: Rows to leave out, by label or by position among the rows of numbers, written as for `ignore_columns`.
      - name: separator
        in: query
        schema:
          type:
          - string
          - 'null'
          description: One character, or `comma`, `tab`, `semicolon` or `space`.
      - name: decimal
        in: query
        schema:
          oneOf:
          - $ref: '#/components/schemas/Decimal'
          - type: 'null'
          description: The decimal mark. The other of the two may group thousands.
      - name: encoding
        in: query
        schema:
          type:
          - string
          - 'null'
          description: The text's encoding, such as `utf-8`, `utf-16le` or `windows-1250`.
      - name: skip_lines
        in: query
        schema:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 1000000
          description: How many lines there are above the table.
      - name: sheet
        in: query
        schema:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: The name of a workbook's sheet.
      - name: layer
        in: query
        schema:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: 'The matrix to read where a file has several: `X`, `raw` or a layer of an `.h5ad`, a genome of a 10x `.h5`, a variable of a `.mat` or `.RData`, an array of an `.npz`, a layer of a loom file.'
      - name: member
        in: query
        schema:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: The file to read, of several in a zip or tar archive.
      - name: stack_axis
        in: query
        schema:
          oneOf:
          - $ref: '#/components/schemas/StackAxis'
          - type: 'null'
          description: The axis of a three-dimensional array that counts its images or bands. The other two are an image's height and width.
      - name: transpose
        in: query
        schema:
          type:
          - boolean
          - 'null'
          description: Swaps rows and columns after reading.
      - name: name
        in: query
        schema:
          type: string
          description: Free text.
  /matrices/{id}:
    get:
      tags:
      - matrices
      summary: Describe a matrix
      operationId: get_matrix
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      responses:
        '200':
          description: The matrix
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/MatrixInfo'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
    delete:
      tags:
      - matrices
      summary: Delete a matrix
      description: Jobs that already use it are not affected.
      operationId: delete_matrix
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      responses:
        '204':
          description: Deleted
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /matrices/{id}/corner:
    get:
      tags:
      - matrices
      summary: Get the first rows and columns of a matrix
      operationId: get_corner
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      responses:
        '200':
          description: Up to 6×8 cells, with their labels
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Corner'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /matrices/{id}/data:
    get:
      tags:
      - matrices
      summary: Download a matrix as it was read
      description: A sparse matrix stays sparse as `mtx`.
      operationId: get_data
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: string
      - name: format
        in: query
        required: false
        schema:
          $ref: '#/components/schemas/OutputFormat'
      responses:
        '200':
          description: The matrix, as `format` or `Accept` asks
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/LabelledMatrix'
            text/csv:
              schema:
                type: string
            text/tab-separated-values:
              schema:
                type: string
            application/x-npy:
              schema:
                type: string
                format: binary
            text/x-matrix-market:
              schema:
                type: string
        '206':
          description: The part that `Range` asks for
        '304':
          description: It still has the `ETag` in `If-None-Match`
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /metrics:
    get:
      tags:
      - service
      summary: Get metrics for Prometheus
      operationId: get_metrics
      responses:
        '200':
          description: The metrics
          content:
            text/plain:
              schema:
                type: string
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /openapi.json:
    get:
      tags:
      - service
      summary: Get this specification as JSON
      operationId: get_openapi_json
      responses:
        '200':
          description: OpenAPI 3.1
          content:
            application/json:
              schema:
                type: object
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /openapi.yaml:
    get:
      tags:
      - service
      summary: Get this specification
      operationId: get_openapi
      responses:
        '200':
          description: OpenAPI 3.1
          content:
            application/yaml:
              schema:
                type: object
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /readyz:
    get:
      tags:
      - service
      summary: Can the service take jobs?
      operationId: get_readiness
      responses:
        '200':
          description: It can
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Health'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /solvers:
    get:
      tags:
      - service
      summary: List the solvers
      operationId: list_solvers
      responses:
        '200':
          description: Every value of `solver`
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/SolverList'
        default:
          description: Refused or failed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
components:
  schemas:
    Callback:
      type: object
      required:
      - url
      - status
      - attempts
      properties:
        url:
          type: string
        status:
          $ref: '#/components/schemas/CallbackStatus'
        attempts:
          type: integer
          format: int32
          description: The number of attempts to deliver it whose outcome is known.
          minimum: 0
        last_error:
          type:
          - string
          - 'null'
          description: Why the last attempt failed, if it did.
        last_attempt_at:
          type:
          - string
          - 'null'
          format: date-time
        next_attempt_at:
          type:
          - string
          - 'null'
          format: date-time
    CallbackStatus:
      type: string
      description: |-
        The state of a callback. It is `pending` until it has been delivered, also while the job is
        still running. After `failed`, no further attempt is made.
      enum:
      - pending
      - delivered
      - failed
    Component:
      type: object
      required:
      - component
      - name
      - share
      - top_rows
      - top_cols
      - markers
      properties:
        component:
          type: integer
          description: Counted from 1, in the order of W's columns.
          minimum: 0
        name:
          type: string
        share:
          type: number
          format: double
          description: |-
            Its part of the sum of W·S·H over the cells that count. The shares add up to 1. Under
            `model=semi`, W counts by its magnitudes.
        stability:
          type:
          - number
          - 'null'
          format: double
          description: |-
            How closely the job's other runs reproduce this component's part, from 0 to 1. Null with a
            single run.
        found_again:
          type:
          - number
          - 'null'
          format: double
          description: The share of the bootstrap fits that found its part again. Null without `bootstrap`.
        match:
          oneOf:
          - $ref: '#/components/schemas/Match'
            description: With `reference_id`, the catalogue's entry that its part is most like.
          - type: 'null'
        top_rows:
          type: array
          items:
            $ref: '#/components/schemas/Entry'
          description: The largest positive entries of its column of W.
        top_cols:
          type: array
          items:
            $ref: '#/components/schemas/Entry'
          description: The largest positive entries of its row of H.
        markers:
          type: array
          items:
            $ref: '#/components/schemas/Marker'
          description: |-
            The features that distinguish it from the other components. They are chosen among all
            uploaded features, including those that `top_features` left out.
    ComponentList:
      type: object
      required:
      - items
      properties:
        items:
          type: array
          items:
            $ref: '#/components/schemas/Component'
    Compression:
      type: string
      enum:
      - gzip
      - zstd
      - bzip2
      - xz
    Corner:
      type: object
      description: The first rows and columns of a matrix.
      required:
      - rows
      - cols
      - data
      properties:
        rows:
          type: integer
          minimum: 0
        cols:
          type: integer
          minimum: 0
        data:
          type: array
          items:
            type: array
            items:
              type:
              - number
              - 'null'
              format: double
          description: Null is a missing cell.
        row_labels:
          type:
          - array
          - 'null'
          items:
            type: string
        col_labels:
          type:
          - array
          - 'null'
          items:
            type: string
    Decimal:
      type: string
      description: The decimal mark.
      enum:
      - point
      - comma
    Diagnostics:
      type: object
      required:
      - rows
      - cols
      properties:
        rows:
          type: array
          items:
            $ref: '#/components/schemas/LineDiagnostics'
        cols:
          type: array
          items:
            $ref: '#/components/schemas/LineDiagnostics'
        q_ratio:
          type:
          - number
          - 'null'
          format: double
          description: |-
            Q(true) over its expected value, for the whole matrix. It is null in the same cases as the
            `q_ratio` of a row or column.
    Entry:
      type: object
      required:
      - index
      - value
      properties:
        index:
          type: integer
          description: The row of W or the column of H, counted from 0.
          minimum: 0
        label:
          type:
          - string
          - 'null'
        value:
          type: number
          format: double
    Feature:
      type: string
      description: Something that a solver can be asked for.
      enum:
      - sparse
      - theta
      - fixed_factor
      - sum_to_one
      - weights
      - penalties
      - symmetric
      - semi
    FitResult:
      type: object
      description: Describes the very factors that are served, measured in double precision.
      required:
      - rank
      - relative_error
      - residual_norm
      - objective
      - penalty
      - projected_gradient_norm
      - iterations
      - inner_iterations
      - seconds
      - stop_reason
      - converged
      - sparseness_w
      - sparseness_h
      - precision
      - device
      properties:
        rank:
          type: integer
          description: The number of components.
          minimum: 0
        relative_error:
          type: number
          format: double
          description: ‖V − WSH‖ / ‖V‖, without weights, over the cells that count.
        residual_norm:
          type: number
          format: double
          description: ‖V − WSH‖.
        objective:
          type: number
          format: double
          description: 'The loss: ½‖V − WSH‖² or the divergence, each cell times its weight.'
        penalty:
          type: number
          format: double
          description: What the penalties add to `objective`. The fit minimises the sum.
        shrinkage:
          type: number
          format: double
          description: What `shrink=auto` has added to that sum.
        robust_objective:
          type:
          - number
          - 'null'
          format: double
          description: |-
            Under `robust`, the loss with each outlier at its discounted weight. With `uncertainty`,
            EPA's Q(robust) is twice this, and Q(true) twice `objective`.
        discounted_cells:
          type:
          - integer
          - 'null'
          format: int64
          description: Under `robust`, how many cells are outliers.
          minimum: 0
        dispersion:
          type:
          - number
          - 'null'
          format: double
          description: Under loss=negative_binomial, the α of the variance μ + α·μ², as given or as estimated.
        l1:
          type:
          - number
          - 'null'
          format: double
          description: |-
            Under an `auto` L1 penalty, the strength that the parts were found with. Absent if even the
            weakest raised the loss too much, and for a consensus.
        projected_gradient_norm:
          type: number
          format: double
        iterations:
          type: integer
          format: int64
          minimum: 0
        inner_iterations:
          type: integer
          format: int64
          description: Iterations of the subproblem solver, summed over the fit.
          minimum: 0
        seconds:
          type: number
          format: double
          description: Solving time, the start included.
        stop_reason:
          $ref: '#/components/schemas/StopReason'
        converged:
          type: boolean
          description: Whether `stop` or `target_error` was met.
        sparseness_w:
          type: number
          format: double
          description: The share of W's entries that are zero (below 1e-6 of their root mean square), from 0 to 1.
        sparseness_h:
          type: number
          format: double
        precision:
          $ref: '#/components/schemas/Precision'
          description: The arithmetic of the last iteration.
        device:
          $ref: '#/components/schemas/Processor'
        processes:
          type:
          - integer
          - 'null'
          description: How many MPI processes shared the fit. Absent for one.
          minimum: 0
        restarts:
          oneOf:
          - $ref: '#/components/schemas/Spread'
            description: How the starts compare, if there were several. The other fields describe the best.
          - type: 'null'
        shares:
          type:
          - array
          - 'null'
          items:
            type: number
            format: double
          description: |-
            Each component's share of the fit over the cells that count. Present only if some cells are
            left out.
        stability:
          type:
          - array
          - 'null'
          items:
            type: number
            format: double
          description: For each component, how closely the job's other runs reproduce its part, from 0 to 1.
        found_again:
          type:
          - array
          - 'null'
          items:
            type: number
            format: double
          description: For each component, the share of the bootstrap fits that found its part again.
        bootstrap_fits:
          type:
          - integer
          - 'null'
          description: How many bootstrap fits there were. Fewer than `bootstrap` if the job was cut short.
          minimum: 0
    Format:
      type: string
      description: The format of an uploaded file.
      enum:
      - csv
      - tsv
      - gct
      - json
      - mtx
      - npy
      - npz
      - xlsx
      - ods
      - mat
      - h5ad
      - h5
      - parquet
      - xls
      - arrow
      - loom
      - biom
      - svmlight
      - uci
      - rds
    Health:
      type: object
      required:
      - status
      - version
      properties:
        status:
          type: string
          description: Always `ok`.
        version:
          type: string
    Job:
      type: object
      required:
      - id
      - status
      - params
      - matrix
      - streamed
      - warnings
      - attempts
      - created_at
      - links
      properties:
        id:
          type: string
        name:
          type:
          - string
          - 'null'
        owner:
          type:
          - string
          - 'null'
          description: The owner's name in NMF_API_KEYS_FILE, if there is one.
        status:
          $ref: '#/components/schemas/Status'
        params:
          $ref: '#/components/schemas/Params'
        request:
          type:
          - object
          - 'null'
          description: |-
            Only the parameters that were given and that differ from their defaults. Posting them
            repeats the run, as posting `params` does. Null for a job that the first release has stored.
        matrix:
          $ref: '#/components/schemas/MatrixInfo'
          description: |-
            Describes V. Until a job's `source` has been read, this holds only a name, which is that
            URL.
        streamed:
          type: boolean
          description: Whether V stays on the disk, because it does not fit in memory or because `stream` was set.
        progress:
          oneOf:
          - $ref: '#/components/schemas/Progress'
            description: Null until the job has reported its first progress.
          - type: 'null'
        result:
          oneOf:
          - $ref: '#/components/schemas/FitResult'
            description: Present once there are factors.
          - type: 'null'
        warnings:
          type: array
          items:
            $ref: '#/components/schemas/Warning'
        error:
          oneOf:
          - $ref: '#/components/schemas/JobError'
            description: Why a `failed` job failed.
          - type: 'null'
        callback:
          oneOf:
          - $ref: '#/components/schemas/Callback'
            description: |-
              The state of the callback. Null if the job has no `callback_url`, and in the copy of the job
              that is posted to that URL.
          - type: 'null'
        attempts:
          type: integer
          format: int64
          description: 1 once the job has begun, and one more for each worker that was lost while running it.
        created_at:
          type: string
          format: date-time
        started_at:
          type:
          - string
          - 'null'
          format: date-time
        finished_at:
          type:
          - string
          - 'null'
          format: date-time
        links:
          $ref: '#/components/schemas/Links'
    JobError:
      type: object
      required:
      - code
      - detail
      properties:
        code:
          type: string
        detail:
          type: string
    JobList:
      type: object
      required:
      - items
      properties:
        items:
          type: array
          items:
            $ref: '#/components/schemas/Job'
        next_cursor:
          type:
          - string
          - 'null'
          description: Pass as `cursor` for the next page. Null on the last.
    LineDiagnostics:
      type: object
      description: How well one row or column (a line) is fitted. Cells that the fit left out do not count.
      required:
      - index
      - loss_share
      properties:
        index:
          type: integer
          description: The row or column of V, counted from 0.
          minimum: 0
        label:
          type:
          - string
          - 'null'
        relative_error:
          type:
          - number
          - 'null'
          format: double
          description: ‖v − y‖ / ‖v‖, without weights. Null if the line is all zeros.
        cosine:
          type:
          - number
          - 'null'
          format: double
          description: The cosine similarity of the line and its fit. Null if either is all zeros.
        loss_share:
          type: number
          format: double
          description: Its share of `objective`. Those of the rows add up to 1, as do those of the columns.
        q_ratio:
          type:
          - number
          - 'null'
          format: double
          description: |-
            Σ ((v − y)/u)² over its expected value: about 1 if the fit is as good as the uncertainties
            say. Null without `uncertainty` and loss=frobenius, or if the factors have as many entries
            as V.
        discounted_cells:
          type:
          - integer
          - 'null'
          format: int64
          description: Under `robust`, how many of its cells are outliers.
          minimum: 0
    Links:
      type: object
      description: Paths on this service, under any `X-Forwarded-Prefix`.
      required:
      - self
      - w
      - h
      - trace
      - events
      - components
      - bundle
      - survey
      - diagnostics
      - matrix
      - cancel
      properties:
        self:
          type: string
        w:
          type: string
        h:
          type: string
        trace:
          type: string
        events:
          type: string
        components:
          type: string
        bundle:
          type: string
        survey:
          type: string
        diagnostics:
          type: string
        matrix:
          type: string
        cancel:
          type: string
    Loss:
      type: string
      description: The measure of the distance between V and its fit, which the fit minimises.
      enum:
      - frobenius
      - kl
      - itakura_saito
      - negative_binomial
      - beta
    Marker:
      type: object
      required:
      - index
      - score
      properties:
        index:
          type: integer
          description: The feature's row or column in the uploaded matrix, counted from 0.
          minimum: 0
        label:
          type:
          - string
          - 'null'
        score:
          type: number
          format: double
          description: |-
            How many standard deviations above its mean the feature would be in a sample of this
            component alone.
    Match:
      type: object
      required:
      - index
      - cosine
      - features
      properties:
        index:
          type: integer
          description: The catalogue's entry, counted from 0.
          minimum: 0
        label:
          type:
          - string
          - 'null'
        cosine:
          type: number
          format: double
          description: The cosine similarity of the part and the entry, over the features that both have.
        features:
          type: integer
          description: The number of features that both have.
          minimum: 0
    MatrixInfo:
      type: object
      required:
      - id
      - rows
      - cols
      - nonzeros
      - missing
      - sum
      - max
      - sparse
      - bytes
      - warnings
      - created_at
      properties:
        id:
          type: string
        name:
          type:
          - string
          - 'null'
        rows:
          type: integer
          minimum: 0
        cols:
          type: integer
          minimum: 0
        nonzeros:
          type: integer
          minimum: 0
        missing:
          type: integer
          description: Blank and NA cells.
          minimum: 0
        sum:
          type: number
          format: double
        max:
          type: number
          format: double
          description: The largest magnitude of any entry.
        first_negative:
          type:
          - string
          - 'null'
          description: The place and the value of the first negative entry, if there is one.
        sparse:
          type: boolean
        bytes:
          type: integer
          format: int64
          description: What its numbers take in memory.
          minimum: 0
        label_bytes:
          type: integer
          format: int64
          description: What its labels take in memory. Zero for a matrix that an earlier release has stored.
          minimum: 0
        read_as:
          oneOf:
          - $ref: '#/components/schemas/ReadAs'
            description: Null for a factor, which was not read from a file.
          - type: 'null'
        warnings:
          type: array
          items:
            $ref: '#/components/schemas/Warning'
        created_at:
          type: string
          format: date-time
    MatrixList:
      type: object
      required:
      - items
      properties:
        items:
          type: array
          items:
            $ref: '#/components/schemas/MatrixInfo'
        next_cursor:
          type:
          - string
          - 'null'
          description: Pass as `cursor` for the next page. Null on the last.
    Overview:
      type: object
      required:
      - w
      - h
      properties:
        w:
          $ref: '#/components/schemas/Profiles'
        h:
          $ref: '#/components/schemas/Profiles'
    Params:
      type: object
      description: Every parameter, with `auto` and the defaults replaced by what they stood for. Posting them again repeats the run.
      required:
      - matrix_id
      - preset
      - top_features
      - scale
      - units
      - rank
      - min_rank
      - max_rank
      - ranks
      - combine
      - restarts
      - resample
      - bootstrap
      - block
      - samples
      - model
      - beta
      - loss
      - dispersion
      - robust
      - select
      - theta
      - penalty_form
      - l1_w
      - l1_h
      - l1_slack
      - l2_w
      - l2_h
      - shrink
      - normalize
      - sum_to_one
      - missing
      - zeros
      - negatives
      - solver
      - solver_options
      - init
      - seed
      - stop
      - tol
      - max_iterations
      - max_seconds
      - target_error
      - precision
      - stream
      - device
      properties:
        matrix_id:
          type: string
          description: 'A stored V: a matrix id, `<job id>/w` or `<job id>/h`.'
        w0_id:
          type:
          - string
          - 'null'
          description: A stored start for W.
        h0_id:
          type:
          - string
          - 'null'
          description: A stored start for H.
        fixed_w_id:
          type:
          - string
          - 'null'
          description: A stored W to hold fixed.
        fixed_h_id:
          type:
          - string
          - 'null'
          description: 'A stored H to hold fixed: `<job id>/h` projects new rows onto that job''s components.'
        allowed_w_id:
          type:
          - string
          - 'null'
          description: 'A stored mask: where it is 0, so is W.'
        allowed_h_id:
          type:
          - string
          - 'null'
          description: 'A stored mask: where it is 0, so is H.'
        weights_id:
          type:
          - string
          - 'null'
          description: Stored weights, one for each cell.
        uncertainty_id:
          type:
          - string
          - 'null'
          description: Stored uncertainties U, one for each cell, for weights of 1/U².
        statistics_id:
          type:
          - string
          - 'null'
          description: |-
            The statistics that another job has learned for `top_features` and `scale`. This is set for
            you when the fixed factor is that job's parts.
        preset:
          $ref: '#/components/schemas/Preset'
          description: 'The kind of data, which sets the defaults of the other parameters: `topics` for word counts, `gene_programs` for single-cell counts, `signatures` for mutation counts, `sources` for pollutant concentrations, `unmixing` for spectra, and `ratings`. With a preset, `rank` defaults to `auto`. Default: none.'
        top_features:
          oneOf:
          - type: integer
            minimum: 1
          - type: string
            enum:
            - all
          description: 'Keeps only this many features: those that vary most for their mean. Default: all.'
        scale:
          $ref: '#/components/schemas/Scale'
          description: 'Scales the cells before the fit. `tfidf` weighs rare features more and gives each sample length 1. `unit_variance` divides each feature by its standard deviation. `unit_total` makes each sample sum to 1, and `capped_total` to at most the median total. `log_normalized` is ln(1 + 10000·v/total). Default: none.'
        units:
          $ref: '#/components/schemas/Units'
          description: 'With `uploaded`, the cells stay as they are and `scale` only sets how much each counts. The same parts are found, but W, H and the errors are in the matrix''s own units. Default: prepared.'
        rank:
          oneOf:
          - type: integer
            minimum: 1
          - type: string
            enum:
            - auto
          - type: 'null'
          description: The number of components, at most min(rows, cols), or `auto` to search for it. It is required unless a preset, a given factor or `ranks` implies it.
        min_rank:
          type:
          - integer
          - 'null'
          minimum: 1
          maximum: 65535
          description: The lowest rank that rank=auto tries. The default is 1, or the number of fixed parts.
        max_rank:
          type:
          - integer
          - 'null'
          minimum: 1
          description: The highest rank that rank=auto tries. The default is 100 more than the number of fixed parts, as far as the matrix and the memory allow.
        ranks:
          oneOf:
          - type: string
          - type: array
            items:
              type: integer
              minimum: 1
          - type: 'null'
          description: The ranks to compare, in place of `rank`. A range includes both of its ends.
        combine:
          $ref: '#/components/schemas/Combine'
          description: 'What is served of several starts: the `best` one, or the `consensus` of their parts. Default: best.'
        restarts:
          type: integer
          minimum: 1
          description: How many starts to run at each rank. The default is 1, or 10 for a consensus.
        resample:
          type: boolean
          description: 'Fits each start to its own resample of the samples. Default: false.'
        bootstrap:
          type: integer
          minimum: 0
          description: 'How many further fits to make on resamples, for the `?quantile=` of W and H. Try 100. Default: 0.'
        block:
          type: integer
          minimum: 1
          maximum: 50000000
          description: 'How many neighbouring samples are resampled together, as a time series needs. Default: 1.'
        samples:
          $ref: '#/components/schemas/Samples'
          description: 'Which axis of V holds the samples; the other holds the features. `auto` takes the axis that a fixed factor leaves free. Without one, it takes `rows` for AnnData, long tables, UCI and svmlight files, and otherwise `columns`. Default: auto.'
        model:
          $ref: '#/components/schemas/ModelKind'
          description: '`nmf` is V ≈ W·H with all three nonnegative. `symmetric` is V ≈ W·Wᵀ. Under `semi`, V and W may have any sign. Default: nmf.'
        beta:
          type:
          - number
          - 'null'
          minimum: -10.0
          maximum: 10.0
          description: The β of a β-divergence. It implies loss=beta. At 2, 1 and 0 the job gets the loss that has a name of its own there.
        loss:
          $ref: '#/components/schemas/Loss'
          description: 'What the fit minimises. `frobenius` is half the sum of the squared residuals. `kl` is the generalised Kullback-Leibler divergence, for Poisson counts. `itakura_saito` is the Itakura-Saito divergence, for power spectra. `negative_binomial` is half the deviance of the negative binomial, for counts that vary more than Poisson''s. `beta` is any other β-divergence. Default: frobenius.'
        dispersion:
          oneOf:
          - type: number
            minimum: 1e-12
            maximum: 1000000.0
          - type: string
            enum:
            - auto
          - type: 'null'
          description: The α of loss=negative_binomial, under which a count of mean μ has the variance μ + α·μ². Its "size" is 1/α. The default, `auto`, estimates it.
        robust:
          type: boolean
          description: 'Gives less weight to cells that lie over four times their noise from the fit. The noise is `uncertainty`, or else is estimated. Default: false.'
        select:
          type: boolean
          description: 'Gives each sample only those of the fixed parts that it needs. Default: false.'
        theta:
          type: number
          minimum: 0.0
          maximum: 1.0
          description: 'The smoothing of nonsmooth NMF: V ≈ W·S·H with S = (1−θ)·I + θ/rank. Default: 0.'
        penalty_form:
          $ref: '#/components/schemas/PenaltyForm'
          description: '`invariant` penalties depend on neither the units of V nor the scale of a component. `plain` ones are scikit-learn''s, and may go up to 1e150: for V of m×n, they are n·(l1_w·‖W‖₁ + ½·l2_w·‖W‖²) + m·(l1_h·‖H‖₁ + ½·l2_h·‖H‖²). Default: invariant.'
        l1_w:
          oneOf:
          - type: number
            minimum: 0.0
            maximum: 1e150
          - type: string
            enum:
            - auto
          description: 'Makes W sparse. Try 0.01, and expect empty components near 1. `auto` takes the strongest penalty that leaves the fit about as good. Default: 0.'
        l1_h:
          oneOf:
          - type: number
            minimum: 0.0
            maximum: 1e150
          - type: string
            enum:
            - auto
          description: 'Makes H sparse, as `l1_w` does W. Default: 0.'
        l1_slack:
          type:
          - number
          - 'null'
          minimum: 0.0
          maximum: 10.0
          description: The share by which an `auto` L1 penalty may raise the error. The default is 0.1.
        l2_w:
          type: number
          minimum: 0.0
          maximum: 1e150
          description: 'Shrinks W, and spreads it over similar components. Default: 0.'
        l2_h:
          type: number
          minimum: 0.0
          maximum: 1e150
          description: 'Shrinks H, as `l2_w` does W. Default: 0.'
        shrink:
          $ref: '#/components/schemas/Shrink'
          description: 'Guards against overfitting where cells are missing or have no weight. `auto` draws rows and columns with few cells towards the typical one, as far as the noise warrants. Default: auto.'
        normalize:
          $ref: '#/components/schemas/Normalize'
          description: 'Rescales each component after the fit, without changing the product. `_l1` and `_l2` give its column of W or its row of H that norm of 1, and `_mean` a mean of 1. `_fractions` makes each row of W, or each column of H, sum as nearly to 1 as rescaling allows. Default: none.'
        sum_to_one:
          $ref: '#/components/schemas/SumToOne'
          description: 'Constrains every column of W, or of H, to sum to 1 during the fit. Default: none.'
        missing:
          $ref: '#/components/schemas/Missing'
          description: 'What blank and NA cells mean. `ignore` leaves them out of the loss, and `zero` reads them as 0. Default: ignore.'
        zeros:
          $ref: '#/components/schemas/Zeros'
          description: 'With `missing`, zeros and unlisted cells are left out of the loss, as ratings need. A sparse matrix stays sparse. Default: count.'
        negatives:
          $ref: '#/components/schemas/Negatives'
          description: 'With `keep`, negative entries of V are taken for noise, and W and H stay nonnegative. `auto` keeps them if there is an `uncertainty` or model=semi, and otherwise refuses them. Default: auto.'
        solver:
          $ref: '#/components/schemas/Solver'
          description: 'The method. `GET /solvers` describes each, and a job''s `params` show what `auto` chose. Default: auto.'
        solver_options:
          $ref: '#/components/schemas/SolverOptions'
          description: The solver's own constants. `GET /solvers` says which each solver has.
        init:
          $ref: '#/components/schemas/Init'
          description: 'The start, unless `w0` or `h0` gives one. `nndsvd` comes from a randomized SVD. `nndsvda` fills its zeros with the mean, and `nndsvdar` with small random values. `sketch` improves it by fitting that SVD, which costs far less than fitting V. Default: auto.'
        seed:
          type: integer
          minimum: 0
          description: 'Seeds the starts, the held-out cells and the resamples. Default: 0.'
        stop:
          $ref: '#/components/schemas/StopRule'
          description: 'The rule that ends a fit. `progress`: ten iterations have lowered the error by less than `tol` of itself. `projected_gradient`: that gradient''s norm is below `tol` of its first value. `approximate_gradient`: the same, with W''s gradient taken before H is updated, as in equation (4.1) of Han et al. It ends much sooner. Default: progress.'
        tol:
          type: number
          minimum: 0.0
          maximum: 1.0
          description: The tolerance of `stop`; 0 switches the rule off. The default is 1e-4 for `progress`, and 1e-7 for the other rules.
        max_iterations:
          type: integer
          minimum: 0
          description: 'Stops after this many iterations. Default: 10000.'
        max_seconds:
          type:
          - number
          - 'null'
          exclusiveMinimum: 0
          description: Stops after this much solving time.
        target_error:
          type:
          - number
          - 'null'
          minimum: 0.0
          description: Stops once the relative error is at most this.
        precision:
          $ref: '#/components/schemas/Precision'
          description: 'The arithmetic of the iterations. `auto` uses `f32` for as long as that cannot limit the answer. Default: auto.'
        stream:
          type: boolean
          description: 'Leaves V on the disk, and reads it block by block at each iteration. A job that does not fit in memory does so without being asked. Default: false.'
        device:
          $ref: '#/components/schemas/Device'
          description: 'Where the fit runs. `auto` takes a GPU if there is one that supports the job and is faster. `gpu` is refused, with the reason, where it cannot be had. Default: auto.'
    Precision:
      type: string
      description: The arithmetic of the iterations.
      enum:
      - auto
      - f32
      - f64
    Processor:
      type: string
      description: Where the job ran. It is `gpu` if a GPU did any of its runs.
      enum:
      - cpu
      - gpu
    Profiles:
      type: object
      description: A factor's components, along V's rows or columns.
      required:
      - components
      - length
      properties:
        components:
          type: array
          items:
            type: array
            items:
              type: number
              format: double
          description: |-
            A list of values for each component. If the factor is longer than `lines`, its entries are
            sorted by the component in which they stand out most, and neighbours are then averaged.
        labels:
          type:
          - array
          - 'null'
          items:
            type: string
          description: The label of each entry. Null if the factor has no labels, or if entries were averaged.
        length:
          type: integer
          description: How many entries a component has in the factor.
          minimum: 0
    Progress:
      type: object
      required:
      - iteration
      - relative_error
      - seconds
      - runs
      - runs_finished
      properties:
        iteration:
          type: integer
          format: int64
          minimum: 0
        relative_error:
          type: number
          format: double
        seconds:
          type: number
          format: double
        runs:
          type: integer
          format: int64
          description: |-
            The number of runs that have been queued so far, which grows with each stage. With several
            runs, `iteration`, `relative_error` and `seconds` are those of the latest.
        runs_finished:
          type: integer
          format: int64
        stage:
          oneOf:
          - $ref: '#/components/schemas/Stage'
            description: Null for a job of one run.
          - type: 'null'
        read:
          type:
          - number
          - 'null'
          format: double
          description: |-
            While a `source` is being read, the share of it that has been read, from 0 to 1. Nothing is
            fitted yet, so `relative_error` is 1.
    Projection:
      type: object
      description: How to find the usages of new samples under a job's model, on any service.
      required:
      - parts
      - request
      properties:
        parts:
          type: string
          description: The factor that holds the parts, `w` or `h`. Send it as `fixed_w` or `fixed_h`.
        request:
          type: object
          description: The parameters to send with it and the new `matrix`. `statistics`, if any, is a matrix.
    RankSurvey:
      type: object
      required:
      - rank
      - relative_error
      - objective
      - restarts
      - clusters
      - consensus
      properties:
        rank:
          type: integer
          minimum: 0
        relative_error:
          type: number
          format: double
          description: The relative error of the best start.
        objective:
          type: number
          format: double
          description: The objective of the best start.
        cophenetic:
          type:
          - number
          - 'null'
          format: double
          description: |-
            The cophenetic correlation: how well a tree describes the consensus of the columns. It is 1
            if every start clusters them alike. Null with one start.
        dispersion:
          type:
          - number
          - 'null'
          format: double
          description: |-
            The dispersion coefficient: 1 if every pair of columns is clustered together either always
            or never, and 0 if each is half the time. Null with one start.
        silhouette:
          type:
          - number
          - 'null'
          format: double
          description: |-
            From −1 to 1: how nearly every start finds the same columns of W. Null with one start, and
            at rank 1.
        holdout_error:
          type:
          - number
          - 'null'
          format: double
          description: |-
            The relative error on held-out cells: the square root of the job's loss there, divided by
            the loss of predicting zero or, under a divergence, V's mean. Null without `ranks` or
            rank=auto, and for models that cannot leave cells out.
        holdout_standard_error:
          type:
          - number
          - 'null'
          format: double
          description: |-
            The standard error of the difference between this rank's `holdout_error` and the lowest,
            measured on the same cells.
        stable_parts:
          type:
          - integer
          - 'null'
          description: |-
            How many of the parts at this rank recur between the starts. Null unless a consensus of
            resampled starts chooses the rank.
          minimum: 0
        restarts:
          $ref: '#/components/schemas/Spread'
        clusters:
          type: array
          items:
            type: integer
            format: int32
            minimum: 0
          description: Each column's consensus cluster, counted from 1.
        consensus:
          type: array
          items:
            type: array
            items:
              type: integer
              format: int32
              minimum: 0
          description: |-
            The share of starts that put two columns together, in percent, with the columns in the
            order of their tree. Neighbours are averaged to at most 64×64.
    ReadAs:
      type: object
      description: What was detected, or given, about a file. Only the fields that its format has appear.
      required:
      - format
      - transpose
      properties:
        format:
          $ref: '#/components/schemas/Format'
        compression:
          oneOf:
          - $ref: '#/components/schemas/Compression'
          - type: 'null'
        member:
          type:
          - string
          - 'null'
          description: The file that was read from an archive.
        sheet:
          type:
          - string
          - 'null'
        layer:
          type:
          - string
          - 'null'
        encoding:
          type:
          - string
          - 'null'
        separator:
          type:
          - string
          - 'null'
        decimal:
          oneOf:
          - $ref: '#/components/schemas/Decimal'
          - type: 'null'
        header:
          type:
          - boolean
          - 'null'
        label_columns:
          type:
          - integer
          - 'null'
          minimum: 0
        layout:
          oneOf:
          - $ref: '#/components/schemas/TableLayout'
            description: |-
              Present only for a long table. `long_columns` then names its row key, its column key and its
              value.
          - type: 'null'
        long_columns:
          type:
          - array
          - 'null'
          items:
            type: string
        ignored_columns:
          type:
          - array
          - 'null'
          items:
            type: string
          description: Columns that are neither data nor labels, by name or else by position.
        ignored_rows:
          type:
          - array
          - 'null'
          items:
            type: string
        lines_skipped:
          type:
          - integer
          - 'null'
          format: int64
          description: Lines above the table that are not part of it.
          minimum: 0
        footer_lines:
          type:
          - integer
          - 'null'
          format: int64
          description: Lines of notes under the table.
          minimum: 0
        stack_axis:
          oneOf:
          - $ref: '#/components/schemas/StackAxis'
          - type: 'null'
        image_shape:
          type:
          - array
          - 'null'
          items:
            type: integer
            format: int64
            minimum: 0
          description: The height and width of the images that a three-dimensional array held.
        transpose:
          type: boolean
    Solver:
      type: string
      description: A method of fitting. `GET /solvers` describes each.
      enum:
      - auto
      - ehals
      - apbb1
      - apbb2
      - apbb3
      - apbb4
      - gpsr_bb
      - mpbb
      - qrpbb
      - nenmf
      - pg
      - pg_direct
      - mu
      - hals
      - fnma_e
      - fnma_i
      - cg
      - active_set
      - active_set_group
      - active_set_update
      - bpp
      - sqp
      - adi_newton
      - dikin
      - gradient_flow
      - steepest_descent
      - shepherd
      - rri
    SolverInfo:
      type: object
      required:
      - name
      - summary
      - reference
      - supports
      - options
      properties:
        name:
          $ref: '#/components/schemas/Solver'
        summary:
          type: string
        reference:
          type: string
          description: Where the method is published.
        supports:
          type: array
          items:
            $ref: '#/components/schemas/Supported'
          description: The losses that this solver can minimise, and the features that it supports.
        options:
          type: array
          items:
            type: string
          description: The members of `solver_options` that this solver accepts.
    SolverList:
      type: object
      required:
      - items
      properties:
        items:
          type: array
          items:
            $ref: '#/components/schemas/SolverInfo'
    Spread:
      type: object
      description: How the starts at one rank compare.
      required:
      - count
      - best
      - relative_error
      - objective
      - near_best
      properties:
        count:
          type: integer
          description: How many starts ran. Fewer than `restarts` if the job was cut short.
          minimum: 0
        best:
          type: integer
          description: Which start was best, counted from 0.
          minimum: 0
        relative_error:
          $ref: '#/components/schemas/SpreadRange'
        objective:
          $ref: '#/components/schemas/SpreadRange'
        near_best:
          type: integer
          description: How many starts came within 0.1% of the best one's `objective` plus `penalty`.
          minimum: 0
    SpreadRange:
      type: object
      required:
      - min
      - median
      - max
      properties:
        min:
          type: number
          format: double
        median:
          type: number
          format: double
        max:
          type: number
          format: double
    StackAxis:
      type: string
      description: The axis of a three-dimensional array that counts its images or bands.
      enum:
      - first
      - middle
      - last
    Stage:
      type: string
      description: |-
        What a job's current runs are for: choosing the rank, the starts at that rank, fitting the
        usages of their consensus, or the bootstrap.
      enum:
      - rank
      - starts
      - consensus
      - bootstrap
    Status:
      type: string
      enum:
      - queued
      - running
      - succeeded
      - failed
      - cancelled
    StopReason:
      type: string
      enum:
      - progress
      - projected_gradient
      - approximate_gradient
      - target_error
      - max_iterations
      - max_seconds
      - cancelled
      - stalled
    Supported:
      oneOf:
      - $ref: '#/components/schemas/Loss'
      - $ref: '#/components/schemas/Feature'
    Survey:
      type: object
      required:
      - ranks
      - suggested_rank
      - clusters
      properties:
        ranks:
          type: array
          items:
            $ref: '#/components/schemas/RankSurvey'
        suggested_rank:
          type: integer
          description: |-
            The rank that was chosen. The served factors have this many components, less any that the
            consensus has dropped.
          minimum: 0
        clusters:
          type: array
          items:
            type: integer
            format: int32
            minimum: 0
          description: Each column's consensus cluster at that rank, counted from 1.
        col_labels:
          type:
          - array
          - 'null'
          items:
            type: string
    TableLayout:
      type: string
      description: Whether a table has a line for each row of the matrix, or for each cell.
      enum:
      - wide
      - long
    Trace:
      type: object
      required:
      - points
      properties:
        points:
          type: array
          items:
            $ref: '#/components/schemas/TracePoint'
    TracePoint:
      type: object
      description: The state after one iteration. Iteration 0 is the start.
      required:
      - iteration
      - seconds
      - objective
      - relative_error
      - projected_gradient_norm
      - residual_norm
      - inner_iterations
      - sparseness_w
      - sparseness_h
      - penalty
      properties:
        iteration:
          type: integer
          format: int64
          minimum: 0
        seconds:
          type: number
          format: double
        objective:
          type: number
          format: double
        relative_error:
          type: number
          format: double
        projected_gradient_norm:
          type: number
          format: double
        residual_norm:
          type: number
          format: double
        inner_iterations:
          type: integer
          format: int64
          description: Iterations of the subproblem solver, summed since the start.
          minimum: 0
        sparseness_w:
          type: number
          format: double
        sparseness_h:
          type: number
          format: double
        penalty:
          type: number
          format: double
    Warning:
      type: object
      description: Something that may not be as you meant, about a matrix or a result that is nonetheless valid.
      required:
      - code
      - message
      properties:
        code:
          type: string
          description: A stable name for programs to test, such as `not_converged`.
        message:
          type: string
          description: An explanation for people. Its wording may change.
    Problem:
      type: object
      required:
      - type
      - title
      - status
      - code
      - detail
      properties:
        type:
          type: string
          description: Always `about:blank`; `code` tells problems apart.
        title:
          type: string
        status:
          type: integer
          format: int32
          minimum: 0
        code:
          type: string
          description: A stable identifier of the error, for programs. Later versions may add codes.
        detail:
          type: string
          description: 'A message for people: what went wrong, where, and how to fix it.'
    OutputFormat:
      type: string
      description: A format in which a factor can be downloaded.
      enum:
      - json
      - csv
      - tsv
      - npy
      - mtx
    BundleFormat:
      type: string
      description: A format in which a whole result can be downloaded.
      enum:
      - npz
      - xlsx
    LabelledMatrix:
      type: object
      required:
      - data
      properties:
        rows:
          type: integer
        cols:
          type: integer
        data:
          type: array
          items:
            type: array
            items:
              type:
              - number
              - 'null'
        row_labels:
          type:
          - array
          - 'null'
          items:
            type: string
        col_labels:
          type:
          - array
          - 'null'
          items:
            type: string
    InlineMatrix:
      description: Rows of numbers, alone or with labels. Null is a missing cell.
      oneOf:
      - type: array
        items:
          type: array
          items:
            type:
            - number
            - 'null'
      - $ref: '#/components/schemas/LabelledMatrix'
    Factor:
      type: object
      required:
      - rows
      - cols
      - data
      properties:
        rows:
          type: integer
        cols:
          type: integer
        data:
          type: array
          items:
            type: array
            items:
              type: number
        row_labels:
          type:
          - array
          - 'null'
          items:
            type: string
        col_labels:
          type:
          - array
          - 'null'
          items:
            type: string
    Preset:
      type: string
      description: The kind of data, which sets the defaults of the other parameters.
      enum:
      - none
      - topics
      - gene_programs
      - signatures
      - sources
      - unmixing
      - ratings
    Scale:
      type: string
      description: How the cells are scaled before the fit.
      enum:
      - none
      - tfidf
      - unit_variance
      - unit_total
      - capped_total
      - log_normalized
    Units:
      type: string
      description: The units of W, H and the errors.
      enum:
      - prepared
      - uploaded
    Combine:
      type: string
      description: What is made of several starts.
      enum:
      - best
      - consensus
    Samples:
      type: string
      description: The axis of V that holds the samples.
      enum:
      - auto
      - columns
      - rows
    ModelKind:
      type: string
      description: The form of the factorization.
      enum:
      - nmf
      - symmetric
      - semi
    PenaltyForm:
      type: string
      description: What the strengths of the penalties mean.
      enum:
      - invariant
      - plain
    Shrink:
      type: string
      description: The guard against overfitting where cells are missing.
      enum:
      - auto
      - none
    Normalize:
      type: string
      description: How each component's scale is split between W and H. The product does not change.
      enum:
      - none
      - w_l1
      - w_l2
      - h_l1
      - h_l2
      - w_mean
      - h_mean
      - w_fractions
      - h_fractions
    SumToOne:
      type: string
      description: The factor whose columns must each sum to 1 throughout the fit.
      enum:
      - none
      - w_columns
      - h_columns
    Missing:
      type: string
      description: What blank and NA cells mean.
      enum:
      - ignore
      - zero
    Zeros:
      type: string
      description: What zeros mean.
      enum:
      - count
      - missing
    Negatives:
      type: string
      description: What negative entries of V mean.
      enum:
      - auto
      - keep
      - refuse
    SolverOptions:
      type: object
      properties:
        max_inner_iterations:
          type:
          - integer
          - 'null'
          minimum: 1
          maximum: 1000000000
          description: The most iterations on one subproblem.
        inner_tolerance:
          type:
          - number
          - 'null'
          minimum: 0.0
          description: Solves every subproblem to this projected gradient norm, in the units of the data, and does not adapt the tolerance. This is the high-accuracy mode of Han et al.
        memory:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 1000
          description: How many earlier objective values a nonmonotone line search remembers.
        sigma:
          type:
          - number
          - 'null'
          minimum: 0.0
          maximum: 0.99
          description: 'The constant of sufficient decrease in a line search: σ, or γ in Han et al.'
        step:
          type:
          - number
          - 'null'
          exclusiveMinimum: 0
          description: A fixed step α for `fnma_i`, which otherwise halves its step whenever the objective would rise.
        ode_tolerance:
          type:
          - number
          - 'null'
          minimum: 1e-12
          maximum: 0.1
          description: The relative error allowed in one step of `gradient_flow`.
        retries:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 1000
          description: How many random starts `ehals` tries after it has converged, in search of a better local minimum. It stops trying at `target_error`.
        extrapolate:
          type:
          - boolean
          - 'null'
          description: Whether `mu` extrapolates its updates under a divergence, which takes far fewer iterations.
        polish:
          type:
          - boolean
          - 'null'
          description: Whether a fit that is going slowly, or that would stop short of a minimum, goes on by solving each factor exactly. It is on for `auto` and `ehals`.
    Init:
      type: string
      description: Where a fit starts.
      enum:
      - auto
      - nndsvd
      - nndsvda
      - nndsvdar
      - random
      - sketch
    StopRule:
      type: string
      description: The rule that ends a fit.
      enum:
      - progress
      - projected_gradient
      - approximate_gradient
    Device:
      type: string
      description: Where the fit runs.
      enum:
      - auto
      - cpu
      - gpu
    JobRequest:
      type: object
      additionalProperties: false
      properties:
        matrix:
          $ref: '#/components/schemas/InlineMatrix'
          description: V, the matrix to factorize.
        w0:
          $ref: '#/components/schemas/InlineMatrix'
          description: A start for W.
        h0:
          $ref: '#/components/schemas/InlineMatrix'
          description: A start for H.
        fixed_w:
          $ref: '#/components/schemas/InlineMatrix'
          description: A W to hold fixed, or with a higher `rank` its first columns.
        fixed_h:
          $ref: '#/components/schemas/InlineMatrix'
          description: An H to hold fixed, or with a higher `rank` its first rows.
        allowed_w:
          $ref: '#/components/schemas/InlineMatrix'
          description: Where this is 0, so is W.
        allowed_h:
          $ref: '#/components/schemas/InlineMatrix'
          description: Where this is 0, so is H.
        weights:
          $ref: '#/components/schemas/InlineMatrix'
          description: A weight for each cell of V.
        uncertainty:
          $ref: '#/components/schemas/InlineMatrix'
          description: An uncertainty U for each cell of V, which then weighs 1/U².
        statistics:
          $ref: '#/components/schemas/InlineMatrix'
          description: What `top_features` and `scale` learned in another job, to use again.
        matrix_id:
          type: string
          description: 'A stored V: a matrix id, `<job id>/w` or `<job id>/h`.'
        w0_id:
          type:
          - string
          - 'null'
          description: A stored start for W.
        h0_id:
          type:
          - string
          - 'null'
          description: A stored start for H.
        fixed_w_id:
          type:
          - string
          - 'null'
          description: A stored W to hold fixed.
        fixed_h_id:
          type:
          - string
          - 'null'
          description: 'A stored H to hold fixed: `<job id>/h` projects new rows onto that job''s components.'
        allowed_w_id:
          type:
          - string
          - 'null'
          description: 'A stored mask: where it is 0, so is W.'
        allowed_h_id:
          type:
          - string
          - 'null'
          description: 'A stored mask: where it is 0, so is H.'
        weights_id:
          type:
          - string
          - 'null'
          description: Stored weights, one for each cell.
        uncertainty_id:
          type:
          - string
          - 'null'
          description: Stored uncertainties U, one for each cell, for weights of 1/U².
        statistics_id:
          type:
          - string
          - 'null'
          description: |-
            The statistics that another job has learned for `top_features` and `scale`. This is set for
            you when the fixed factor is that job's parts.
        preset:
          $ref: '#/components/schemas/Preset'
          description: 'The kind of data, which sets the defaults of the other parameters: `topics` for word counts, `gene_programs` for single-cell counts, `signatures` for mutation counts, `sources` for pollutant concentrations, `unmixing` for spectra, and `ratings`. With a preset, `rank` defaults to `auto`. Default: none.'
        top_features:
          oneOf:
          - type: integer
            minimum: 1
          - type: string
            enum:
            - all
          description: 'Keeps only this many features: those that vary most for their mean. Default: all.'
        scale:
          $ref: '#/components/schemas/Scale'
          description: 'Scales the cells before the fit. `tfidf` weighs rare features more and gives each sample length 1. `unit_variance` divides each feature by its standard deviation. `unit_total` makes each sample sum to 1, and `capped_total` to at most the median total. `log_normalized` is ln(1 + 10000·v/total). Default: none.'
        units:
          $ref: '#/components/schemas/Units'
          description: 'With `uploaded`, the cells stay as they are and `scale` only sets how much each counts. The same parts are found, but W, H and the errors are in the matrix''s own units. Default: prepared.'
        rank:
          oneOf:
          - type: integer
            minimum: 1
          - type: string
            enum:
            - auto
          - type: 'null'
          description: The number of components, at most min(rows, cols), or `auto` to search for it. It is required unless a preset, a given factor or `ranks` implies it.
        min_rank:
          type:
          - integer
          - 'null'
          minimum: 1
          maximum: 65535
          description: The lowest rank that rank=auto tries. The default is 1, or the number of fixed parts.
        max_rank:
          type:
          - integer
          - 'null'
          minimum: 1
          description: The highest rank that rank=auto tries. The default is 100 more than the number of fixed parts, as far as the matrix and the memory allow.
        ranks:
          oneOf:
          - type: string
          - type: array
            items:
              type: integer
              minimum: 1
          - type: 'null'
          description: The ranks to compare, in place of `rank`. A range includes both of its ends.
        combine:
          $ref: '#/components/schemas/Combine'
          description: 'What is served of several starts: the `best` one, or the `consensus` of their parts. Default: best.'
        restarts:
          type: integer
          minimum: 1
          description: How many starts to run at each rank. The default is 1, or 10 for a consensus.
        resample:
          type: boolean
          description: 'Fits each start to its own resample of the samples. Default: false.'
        bootstrap:
          type: integer
          minimum: 0
          description: 'How many further fits to make on resamples, for the `?quantile=` of W and H. Try 100. Default: 0.'
        block:
          type: integer
          minimum: 1
          maximum: 50000000
          description: 'How many neighbouring samples are resampled together, as a time series needs. Default: 1.'
        samples:
          $ref: '#/components/schemas/Samples'
          description: 'Which axis of V holds the samples; the other holds the features. `auto` takes the axis that a fixed factor leaves free. Without one, it takes `rows` for AnnData, long tables, UCI and svmlight files, and otherwise `columns`. Default: auto.'
        model:
          $ref: '#/components/schemas/ModelKind'
          description: '`nmf` is V ≈ W·H with all three nonnegative. `symmetric` is V ≈ W·Wᵀ. Under `semi`, V and W may have any sign. Default: nmf.'
        beta:
          type:
          - number
          - 'null'
          minimum: -10.0
          maximum: 10.0
          description: The β of a β-divergence. It implies loss=beta. At 2, 1 and 0 the job gets the loss that has a name of its own there.
        loss:
          $ref: '#/components/schemas/Loss'
          description: 'What the fit minimises. `frobenius` is half the sum of the squared residuals. `kl` is the generalised Kullback-Leibler divergence, for Poisson counts. `itakura_saito` is the Itakura-Saito divergence, for power spectra. `negative_binomial` is half the deviance of the negative binomial, for counts that vary more than Poisson''s. `beta` is any other β-divergence. Default: frobenius.'
        dispersion:
          oneOf:
          - type: number
            minimum: 1e-12
            maximum: 1000000.0
          - type: string
            enum:
            - auto
          - type: 'null'
          description: The α of loss=negative_binomial, under which a count of mean μ has the variance μ + α·μ². Its "size" is 1/α. The default, `auto`, estimates it.
        robust:
          type: boolean
          description: 'Gives less weight to cells that lie over four times their noise from the fit. The noise is `uncertainty`, or else is estimated. Default: false.'
        select:
          type: boolean
          description: 'Gives each sample only those of the fixed parts that it needs. Default: false.'
        theta:
          type: number
          minimum: 0.0
          maximum: 1.0
          description: 'The smoothing of nonsmooth NMF: V ≈ W·S·H with S = (1−θ)·I + θ/rank. Default: 0.'
        penalty_form:
          $ref: '#/components/schemas/PenaltyForm'
          description: '`invariant` penalties depend on neither the units of V nor the scale of a component. `plain` ones are scikit-learn''s, and may go up to 1e150: for V of m×n, they are n·(l1_w·‖W‖₁ + ½·l2_w·‖W‖²) + m·(l1_h·‖H‖₁ + ½·l2_h·‖H‖²). Default: invariant.'
        l1_w:
          oneOf:
          - type: number
            minimum: 0.0
            maximum: 1e150
          - type: string
            enum:
            - auto
          description: 'Makes W sparse. Try 0.01, and expect empty components near 1. `auto` takes the strongest penalty that leaves the fit about as good. Default: 0.'
        l1_h:
          oneOf:
          - type: number
            minimum: 0.0
            maximum: 1e150
          - type: string
            enum:
            - auto
          description: 'Makes H sparse, as `l1_w` does W. Default: 0.'
        l1_slack:
          type:
          - number
          - 'null'
          minimum: 0.0
          maximum: 10.0
          description: The share by which an `auto` L1 penalty may raise the error. The default is 0.1.
        l2_w:
          type: number
          minimum: 0.0
          maximum: 1e150
          description: 'Shrinks W, and spreads it over similar components. Default: 0.'
        l2_h:
          type: number
          minimum: 0.0
          maximum: 1e150
          description: 'Shrinks H, as `l2_w` does W. Default: 0.'
        shrink:
          $ref: '#/components/schemas/Shrink'
          description: 'Guards against overfitting where cells are missing or have no weight. `auto` draws rows and columns with few cells towards the typical one, as far as the noise warrants. Default: auto.'
        normalize:
          $ref: '#/components/schemas/Normalize'
          description: 'Rescales each component after the fit, without changing the product. `_l1` and `_l2` give its column of W or its row of H that norm of 1, and `_mean` a mean of 1. `_fractions` makes each row of W, or each column of H, sum as nearly to 1 as rescaling allows. Default: none.'
        sum_to_one:
          $ref: '#/components/schemas/SumToOne'
          description: 'Constrains every column of W, or of H, to sum to 1 during the fit. Default: none.'
        missing:
          $ref: '#/components/schemas/Missing'
          description: 'What blank and NA cells mean. `ignore` leaves them out of the loss, and `zero` reads them as 0. Default: ignore.'
        zeros:
          $ref: '#/components/schemas/Zeros'
          description: 'With `missing`, zeros and unlisted cells are left out of the loss, as ratings need. A sparse matrix stays sparse. Default: count.'
        negatives:
          $ref: '#/components/schemas/Negatives'
          description: 'With `keep`, negative entries of V are taken for noise, and W and H stay nonnegative. `auto` keeps them if there is an `uncertainty` or model=semi, and otherwise refuses them. Default: auto.'
        solver:
          $ref: '#/components/schemas/Solver'
          description: 'The method. `GET /solvers` describes each, and a job''s `params` show what `auto` chose. Default: auto.'
        solver_options:
          $ref: '#/components/schemas/SolverOptions'
          description: The solver's own constants. `GET /solvers` says which each solver has.
        init:
          $ref: '#/components/schemas/Init'
          description: 'The start, unless `w0` or `h0` gives one. `nndsvd` comes from a randomized SVD. `nndsvda` fills its zeros with the mean, and `nndsvdar` with small random values. `sketch` improves it by fitting that SVD, which costs far less than fitting V. Default: auto.'
        seed:
          type: integer
          minimum: 0
          description: 'Seeds the starts, the held-out cells and the resamples. Default: 0.'
        stop:
          $ref: '#/components/schemas/StopRule'
          description: 'The rule that ends a fit. `progress`: ten iterations have lowered the error by less than `tol` of itself. `projected_gradient`: that gradient''s norm is below `tol` of its first value. `approximate_gradient`: the same, with W''s gradient taken before H is updated, as in equation (4.1) of Han et al. It ends much sooner. Default: progress.'
        tol:
          type: number
          minimum: 0.0
          maximum: 1.0
          description: The tolerance of `stop`; 0 switches the rule off. The default is 1e-4 for `progress`, and 1e-7 for the other rules.
        max_iterations:
          type: integer
          minimum: 0
          description: 'Stops after this many iterations. Default: 10000.'
        max_seconds:
          type:
          - number
          - 'null'
          exclusiveMinimum: 0
          description: Stops after this much solving time.
        target_error:
          type:
          - number
          - 'null'
          minimum: 0.0
          description: Stops once the relative error is at most this.
        precision:
          $ref: '#/components/schemas/Precision'
          description: 'The arithmetic of the iterations. `auto` uses `f32` for as long as that cannot limit the answer. Default: auto.'
        stream:
          type: boolean
          description: 'Leaves V on the disk, and reads it block by block at each iteration. A job that does not fit in memory does so without being asked. Default: false.'
        device:
          $ref: '#/components/schemas/Device'
          description: 'Where the fit runs. `auto` takes a GPU if there is one that supports the job and is faster. `gpu` is refused, with the reason, where it cannot be had. Default: auto.'
        source:
          type: string
          description: 'In place of `matrix`: a file:// or s3:// URL under the service''s NMF_SOURCE_URLS, which the job then reads.'
        callback_url:
          type: string
          description: Where to post the job once it has ended. It must be under the service's NMF_CALLBACK_URLS.
        format:
          oneOf:
          - $ref: '#/components/schemas/Format'
          - type: 'null'
          description: The format of the file. It is detected from the content unless given.
        layout:
          oneOf:
          - $ref: '#/components/schemas/TableLayout'
          - type: 'null'
          description: A `wide` table has a line for each row of the matrix. A `long` one has a line for each cell, with its row key, its column key and its value.
        long_columns:
          type:
          - string
          - 'null'
          description: The row key, the column key and the value of a long table, by name or by position from 1.
        header:
          type:
          - boolean
          - 'null'
          description: Whether the first row of a table holds the columns' labels.
        label_columns:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 100
          description: How many of a table's first columns hold the rows' labels.
        ignore_columns:
          type:
          - string
          - 'null'
          description: Columns to leave out, by name or by position from 1, such as `Length,2..4`. They add to those that are detected; `none` switches that detection off.
        ignore_rows:
          type:
          - string
          - 'null'
          description: Rows to leave out, by label or by position among the rows of numbers, written as for `ignore_columns`.
        separator:
          type:
          - string
          - 'null'
          description: One character, or `comma`, `tab`, `semicolon` or `space`.
        decimal:
          oneOf:
          - $ref: '#/components/schemas/Decimal'
          - type: 'null'
          description: The decimal mark. The other of the two may group thousands.
        encoding:
          type:
          - string
          - 'null'
          description: The text's encoding, such as `utf-8`, `utf-16le` or `windows-1250`.
        skip_lines:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 1000000
          description: How many lines there are above the table.
        sheet:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: The name of a workbook's sheet.
        layer:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: 'The matrix to read where a file has several: `X`, `raw` or a layer of an `.h5ad`, a genome of a 10x `.h5`, a variable of a `.mat` or `.RData`, an array of an `.npz`, a layer of a loom file.'
        member:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: The file to read, of several in a zip or tar archive.
        stack_axis:
          oneOf:
          - $ref: '#/components/schemas/StackAxis'
          - type: 'null'
          description: The axis of a three-dimensional array that counts its images or bands. The other two are an image's height and width.
        transpose:
          type:
          - boolean
          - 'null'
          description: Swaps rows and columns after reading.
        name:
          type: string
          description: Free text.
    JobForm:
      type: object
      additionalProperties: false
      properties:
        matrix:
          type: string
          format: binary
          description: V, the matrix to factorize.
        w0:
          type: string
          format: binary
          description: A start for W.
        h0:
          type: string
          format: binary
          description: A start for H.
        fixed_w:
          type: string
          format: binary
          description: A W to hold fixed, or with a higher `rank` its first columns.
        fixed_h:
          type: string
          format: binary
          description: An H to hold fixed, or with a higher `rank` its first rows.
        allowed_w:
          type: string
          format: binary
          description: Where this is 0, so is W.
        allowed_h:
          type: string
          format: binary
          description: Where this is 0, so is H.
        weights:
          type: string
          format: binary
          description: A weight for each cell of V.
        uncertainty:
          type: string
          format: binary
          description: An uncertainty U for each cell of V, which then weighs 1/U².
        statistics:
          type: string
          format: binary
          description: What `top_features` and `scale` learned in another job, to use again.
        features:
          type: string
          format: binary
          description: A file with a line for each row, as 10x Genomics writes it.
        barcodes:
          type: string
          format: binary
          description: A file with a line for each column, as 10x Genomics writes it.
        matrix_id:
          type: string
          description: 'A stored V: a matrix id, `<job id>/w` or `<job id>/h`.'
        w0_id:
          type:
          - string
          - 'null'
          description: A stored start for W.
        h0_id:
          type:
          - string
          - 'null'
          description: A stored start for H.
        fixed_w_id:
          type:
          - string
          - 'null'
          description: A stored W to hold fixed.
        fixed_h_id:
          type:
          - string
          - 'null'
          description: 'A stored H to hold fixed: `<job id>/h` projects new rows onto that job''s components.'
        allowed_w_id:
          type:
          - string
          - 'null'
          description: 'A stored mask: where it is 0, so is W.'
        allowed_h_id:
          type:
          - string
          - 'null'
          description: 'A stored mask: where it is 0, so is H.'
        weights_id:
          type:
          - string
          - 'null'
          description: Stored weights, one for each cell.
        uncertainty_id:
          type:
          - string
          - 'null'
          description: Stored uncertainties U, one for each cell, for weights of 1/U².
        statistics_id:
          type:
          - string
          - 'null'
          description: |-
            The statistics that another job has learned for `top_features` and `scale`. This is set for
            you when the fixed factor is that job's parts.
        preset:
          $ref: '#/components/schemas/Preset'
          description: 'The kind of data, which sets the defaults of the other parameters: `topics` for word counts, `gene_programs` for single-cell counts, `signatures` for mutation counts, `sources` for pollutant concentrations, `unmixing` for spectra, and `ratings`. With a preset, `rank` defaults to `auto`. Default: none.'
        top_features:
          oneOf:
          - type: integer
            minimum: 1
          - type: string
            enum:
            - all
          description: 'Keeps only this many features: those that vary most for their mean. Default: all.'
        scale:
          $ref: '#/components/schemas/Scale'
          description: 'Scales the cells before the fit. `tfidf` weighs rare features more and gives each sample length 1. `unit_variance` divides each feature by its standard deviation. `unit_total` makes each sample sum to 1, and `capped_total` to at most the median total. `log_normalized` is ln(1 + 10000·v/total). Default: none.'
        units:
          $ref: '#/components/schemas/Units'
          description: 'With `uploaded`, the cells stay as they are and `scale` only sets how much each counts. The same parts are found, but W, H and the errors are in the matrix''s own units. Default: prepared.'
        rank:
          oneOf:
          - type: integer
            minimum: 1
          - type: string
            enum:
            - auto
          - type: 'null'
          description: The number of components, at most min(rows, cols), or `auto` to search for it. It is required unless a preset, a given factor or `ranks` implies it.
        min_rank:
          type:
          - integer
          - 'null'
          minimum: 1
          maximum: 65535
          description: The lowest rank that rank=auto tries. The default is 1, or the number of fixed parts.
        max_rank:
          type:
          - integer
          - 'null'
          minimum: 1
          description: The highest rank that rank=auto tries. The default is 100 more than the number of fixed parts, as far as the matrix and the memory allow.
        ranks:
          oneOf:
          - type: string
          - type: array
            items:
              type: integer
              minimum: 1
          - type: 'null'
          description: The ranks to compare, in place of `rank`. A range includes both of its ends.
        combine:
          $ref: '#/components/schemas/Combine'
          description: 'What is served of several starts: the `best` one, or the `consensus` of their parts. Default: best.'
        restarts:
          type: integer
          minimum: 1
          description: How many starts to run at each rank. The default is 1, or 10 for a consensus.
        resample:
          type: boolean
          description: 'Fits each start to its own resample of the samples. Default: false.'
        bootstrap:
          type: integer
          minimum: 0
          description: 'How many further fits to make on resamples, for the `?quantile=` of W and H. Try 100. Default: 0.'
        block:
          type: integer
          minimum: 1
          maximum: 50000000
          description: 'How many neighbouring samples are resampled together, as a time series needs. Default: 1.'
        samples:
          $ref: '#/components/schemas/Samples'
          description: 'Which axis of V holds the samples; the other holds the features. `auto` takes the axis that a fixed factor leaves free. Without one, it takes `rows` for AnnData, long tables, UCI and svmlight files, and otherwise `columns`. Default: auto.'
        model:
          $ref: '#/components/schemas/ModelKind'
          description: '`nmf` is V ≈ W·H with all three nonnegative. `symmetric` is V ≈ W·Wᵀ. Under `semi`, V and W may have any sign. Default: nmf.'
        beta:
          type:
          - number
          - 'null'
          minimum: -10.0
          maximum: 10.0
          description: The β of a β-divergence. It implies loss=beta. At 2, 1 and 0 the job gets the loss that has a name of its own there.
        loss:
          $ref: '#/components/schemas/Loss'
          description: 'What the fit minimises. `frobenius` is half the sum of the squared residuals. `kl` is the generalised Kullback-Leibler divergence, for Poisson counts. `itakura_saito` is the Itakura-Saito divergence, for power spectra. `negative_binomial` is half the deviance of the negative binomial, for counts that vary more than Poisson''s. `beta` is any other β-divergence. Default: frobenius.'
        dispersion:
          oneOf:
          - type: number
            minimum: 1e-12
            maximum: 1000000.0
          - type: string
            enum:
            - auto
          - type: 'null'
          description: The α of loss=negative_binomial, under which a count of mean μ has the variance μ + α·μ². Its "size" is 1/α. The default, `auto`, estimates it.
        robust:
          type: boolean
          description: 'Gives less weight to cells that lie over four times their noise from the fit. The noise is `uncertainty`, or else is estimated. Default: false.'
        select:
          type: boolean
          description: 'Gives each sample only those of the fixed parts that it needs. Default: false.'
        theta:
          type: number
          minimum: 0.0
          maximum: 1.0
          description: 'The smoothing of nonsmooth NMF: V ≈ W·S·H with S = (1−θ)·I + θ/rank. Default: 0.'
        penalty_form:
          $ref: '#/components/schemas/PenaltyForm'
          description: '`invariant` penalties depend on neither the units of V nor the scale of a component. `plain` ones are scikit-learn''s, and may go up to 1e150: for V of m×n, they are n·(l1_w·‖W‖₁ + ½·l2_w·‖W‖²) + m·(l1_h·‖H‖₁ + ½·l2_h·‖H‖²). Default: invariant.'
        l1_w:
          oneOf:
          - type: number
            minimum: 0.0
            maximum: 1e150
          - type: string
            enum:
            - auto
          description: 'Makes W sparse. Try 0.01, and expect empty components near 1. `auto` takes the strongest penalty that leaves the fit about as good. Default: 0.'
        l1_h:
          oneOf:
          - type: number
            minimum: 0.0
            maximum: 1e150
          - type: string
            enum:
            - auto
          description: 'Makes H sparse, as `l1_w` does W. Default: 0.'
        l1_slack:
          type:
          - number
          - 'null'
          minimum: 0.0
          maximum: 10.0
          description: The share by which an `auto` L1 penalty may raise the error. The default is 0.1.
        l2_w:
          type: number
          minimum: 0.0
          maximum: 1e150
          description: 'Shrinks W, and spreads it over similar components. Default: 0.'
        l2_h:
          type: number
          minimum: 0.0
          maximum: 1e150
          description: 'Shrinks H, as `l2_w` does W. Default: 0.'
        shrink:
          $ref: '#/components/schemas/Shrink'
          description: 'Guards against overfitting where cells are missing or have no weight. `auto` draws rows and columns with few cells towards the typical one, as far as the noise warrants. Default: auto.'
        normalize:
          $ref: '#/components/schemas/Normalize'
          description: 'Rescales each component after the fit, without changing the product. `_l1` and `_l2` give its column of W or its row of H that norm of 1, and `_mean` a mean of 1. `_fractions` makes each row of W, or each column of H, sum as nearly to 1 as rescaling allows. Default: none.'
        sum_to_one:
          $ref: '#/components/schemas/SumToOne'
          description: 'Constrains every column of W, or of H, to sum to 1 during the fit. Default: none.'
        missing:
          $ref: '#/components/schemas/Missing'
          description: 'What blank and NA cells mean. `ignore` leaves them out of the loss, and `zero` reads them as 0. Default: ignore.'
        zeros:
          $ref: '#/components/schemas/Zeros'
          description: 'With `missing`, zeros and unlisted cells are left out of the loss, as ratings need. A sparse matrix stays sparse. Default: count.'
        negatives:
          $ref: '#/components/schemas/Negatives'
          description: 'With `keep`, negative entries of V are taken for noise, and W and H stay nonnegative. `auto` keeps them if there is an `uncertainty` or model=semi, and otherwise refuses them. Default: auto.'
        solver:
          $ref: '#/components/schemas/Solver'
          description: 'The method. `GET /solvers` describes each, and a job''s `params` show what `auto` chose. Default: auto.'
        solver_options:
          $ref: '#/components/schemas/SolverOptions'
          description: The solver's own constants. `GET /solvers` says which each solver has.
        init:
          $ref: '#/components/schemas/Init'
          description: 'The start, unless `w0` or `h0` gives one. `nndsvd` comes from a randomized SVD. `nndsvda` fills its zeros with the mean, and `nndsvdar` with small random values. `sketch` improves it by fitting that SVD, which costs far less than fitting V. Default: auto.'
        seed:
          type: integer
          minimum: 0
          description: 'Seeds the starts, the held-out cells and the resamples. Default: 0.'
        stop:
          $ref: '#/components/schemas/StopRule'
          description: 'The rule that ends a fit. `progress`: ten iterations have lowered the error by less than `tol` of itself. `projected_gradient`: that gradient''s norm is below `tol` of its first value. `approximate_gradient`: the same, with W''s gradient taken before H is updated, as in equation (4.1) of Han et al. It ends much sooner. Default: progress.'
        tol:
          type: number
          minimum: 0.0
          maximum: 1.0
          description: The tolerance of `stop`; 0 switches the rule off. The default is 1e-4 for `progress`, and 1e-7 for the other rules.
        max_iterations:
          type: integer
          minimum: 0
          description: 'Stops after this many iterations. Default: 10000.'
        max_seconds:
          type:
          - number
          - 'null'
          exclusiveMinimum: 0
          description: Stops after this much solving time.
        target_error:
          type:
          - number
          - 'null'
          minimum: 0.0
          description: Stops once the relative error is at most this.
        precision:
          $ref: '#/components/schemas/Precision'
          description: 'The arithmetic of the iterations. `auto` uses `f32` for as long as that cannot limit the answer. Default: auto.'
        stream:
          type: boolean
          description: 'Leaves V on the disk, and reads it block by block at each iteration. A job that does not fit in memory does so without being asked. Default: false.'
        device:
          $ref: '#/components/schemas/Device'
          description: 'Where the fit runs. `auto` takes a GPU if there is one that supports the job and is faster. `gpu` is refused, with the reason, where it cannot be had. Default: auto.'
        source:
          type: string
          description: 'In place of `matrix`: a file:// or s3:// URL under the service''s NMF_SOURCE_URLS, which the job then reads.'
        callback_url:
          type: string
          description: Where to post the job once it has ended. It must be under the service's NMF_CALLBACK_URLS.
        format:
          oneOf:
          - $ref: '#/components/schemas/Format'
          - type: 'null'
          description: The format of the file. It is detected from the content unless given.
        layout:
          oneOf:
          - $ref: '#/components/schemas/TableLayout'
          - type: 'null'
          description: A `wide` table has a line for each row of the matrix. A `long` one has a line for each cell, with its row key, its column key and its value.
        long_columns:
          type:
          - string
          - 'null'
          description: The row key, the column key and the value of a long table, by name or by position from 1.
        header:
          type:
          - boolean
          - 'null'
          description: Whether the first row of a table holds the columns' labels.
        label_columns:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 100
          description: How many of a table's first columns hold the rows' labels.
        ignore_columns:
          type:
          - string
          - 'null'
          description: Columns to leave out, by name or by position from 1, such as `Length,2..4`. They add to those that are detected; `none` switches that detection off.
        ignore_rows:
          type:
          - string
          - 'null'
          description: Rows to leave out, by label or by position among the rows of numbers, written as for `ignore_columns`.
        separator:
          type:
          - string
          - 'null'
          description: One character, or `comma`, `tab`, `semicolon` or `space`.
        decimal:
          oneOf:
          - $ref: '#/components/schemas/Decimal'
          - type: 'null'
          description: The decimal mark. The other of the two may group thousands.
        encoding:
          type:
          - string
          - 'null'
          description: The text's encoding, such as `utf-8`, `utf-16le` or `windows-1250`.
        skip_lines:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 1000000
          description: How many lines there are above the table.
        sheet:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: The name of a workbook's sheet.
        layer:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: 'The matrix to read where a file has several: `X`, `raw` or a layer of an `.h5ad`, a genome of a 10x `.h5`, a variable of a `.mat` or `.RData`, an array of an `.npz`, a layer of a loom file.'
        member:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: The file to read, of several in a zip or tar archive.
        stack_axis:
          oneOf:
          - $ref: '#/components/schemas/StackAxis'
          - type: 'null'
          description: The axis of a three-dimensional array that counts its images or bands. The other two are an image's height and width.
        transpose:
          type:
          - boolean
          - 'null'
          description: Swaps rows and columns after reading.
        name:
          type: string
          description: Free text.
    MatrixRequest:
      type: object
      additionalProperties: false
      properties:
        matrix:
          $ref: '#/components/schemas/InlineMatrix'
          description: V, the matrix to factorize.
        format:
          oneOf:
          - $ref: '#/components/schemas/Format'
          - type: 'null'
          description: The format of the file. It is detected from the content unless given.
        layout:
          oneOf:
          - $ref: '#/components/schemas/TableLayout'
          - type: 'null'
          description: A `wide` table has a line for each row of the matrix. A `long` one has a line for each cell, with its row key, its column key and its value.
        long_columns:
          type:
          - string
          - 'null'
          description: The row key, the column key and the value of a long table, by name or by position from 1.
        header:
          type:
          - boolean
          - 'null'
          description: Whether the first row of a table holds the columns' labels.
        label_columns:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 100
          description: How many of a table's first columns hold the rows' labels.
        ignore_columns:
          type:
          - string
          - 'null'
          description: Columns to leave out, by name or by position from 1, such as `Length,2..4`. They add to those that are detected; `none` switches that detection off.
        ignore_rows:
          type:
          - string
          - 'null'
          description: Rows to leave out, by label or by position among the rows of numbers, written as for `ignore_columns`.
        separator:
          type:
          - string
          - 'null'
          description: One character, or `comma`, `tab`, `semicolon` or `space`.
        decimal:
          oneOf:
          - $ref: '#/components/schemas/Decimal'
          - type: 'null'
          description: The decimal mark. The other of the two may group thousands.
        encoding:
          type:
          - string
          - 'null'
          description: The text's encoding, such as `utf-8`, `utf-16le` or `windows-1250`.
        skip_lines:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 1000000
          description: How many lines there are above the table.
        sheet:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: The name of a workbook's sheet.
        layer:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: 'The matrix to read where a file has several: `X`, `raw` or a layer of an `.h5ad`, a genome of a 10x `.h5`, a variable of a `.mat` or `.RData`, an array of an `.npz`, a layer of a loom file.'
        member:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: The file to read, of several in a zip or tar archive.
        stack_axis:
          oneOf:
          - $ref: '#/components/schemas/StackAxis'
          - type: 'null'
          description: The axis of a three-dimensional array that counts its images or bands. The other two are an image's height and width.
        transpose:
          type:
          - boolean
          - 'null'
          description: Swaps rows and columns after reading.
        name:
          type: string
          description: Free text.
    MatrixForm:
      type: object
      additionalProperties: false
      properties:
        matrix:
          type: string
          format: binary
          description: V, the matrix to factorize.
        features:
          type: string
          format: binary
          description: A file with a line for each row, as 10x Genomics writes it.
        barcodes:
          type: string
          format: binary
          description: A file with a line for each column, as 10x Genomics writes it.
        format:
          oneOf:
          - $ref: '#/components/schemas/Format'
          - type: 'null'
          description: The format of the file. It is detected from the content unless given.
        layout:
          oneOf:
          - $ref: '#/components/schemas/TableLayout'
          - type: 'null'
          description: A `wide` table has a line for each row of the matrix. A `long` one has a line for each cell, with its row key, its column key and its value.
        long_columns:
          type:
          - string
          - 'null'
          description: The row key, the column key and the value of a long table, by name or by position from 1.
        header:
          type:
          - boolean
          - 'null'
          description: Whether the first row of a table holds the columns' labels.
        label_columns:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 100
          description: How many of a table's first columns hold the rows' labels.
        ignore_columns:
          type:
          - string
          - 'null'
          description: Columns to leave out, by name or by position from 1, such as `Length,2..4`. They add to those that are detected; `none` switches that detection off.
        ignore_rows:
          type:
          - string
          - 'null'
          description: Rows to leave out, by label or by position among the rows of numbers, written as for `ignore_columns`.
        separator:
          type:
          - string
          - 'null'
          description: One character, or `comma`, `tab`, `semicolon` or `space`.
        decimal:
          oneOf:
          - $ref: '#/components/schemas/Decimal'
          - type: 'null'
          description: The decimal mark. The other of the two may group thousands.
        encoding:
          type:
          - string
          - 'null'
          description: The text's encoding, such as `utf-8`, `utf-16le` or `windows-1250`.
        skip_lines:
          type:
          - integer
          - 'null'
          minimum: 0
          maximum: 1000000
          description: How many lines there are above the table.
        sheet:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: The name of a workbook's sheet.
        layer:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: 'The matrix to read where a file has several: `X`, `raw` or a layer of an `.h5ad`, a genome of a 10x `.h5`, a variable of a `.mat` or `.RData`, an array of an `.npz`, a layer of a loom file.'
        member:
          type:
          - string
          - 'null'
          maxLength: 1000
          description: The file to read, of several in a zip or tar archive.
        stack_axis:
          oneOf:
          - $ref: '#/components/schemas/StackAxis'
          - type: 'null'
          description: The axis of a three-dimensional array that counts its images or bands. The other two are an image's height and width.
        transpose:
          type:
          - boolean
          - 'null'
          description: Swaps rows and columns after reading.
        name:
          type: string
          description: Free text.
  securitySchemes:
    key:
      type: http
      scheme: bearer
      description: Needed if the service has NMF_API_KEYS or NMF_API_KEYS_FILE, or has made a key of its own.
security:
- {}
- key: []
